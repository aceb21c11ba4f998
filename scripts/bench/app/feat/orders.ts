import { feature, post } from "bothy";
import { z } from "zod";

const order = z.object({
  email: z.email(),
  note: z.string().max(200).optional(),
  items: z
    .array(
      z.object({
        name: z.string().min(1).max(80),
        quantity: z.int().min(1),
        pence: z.int().min(0),
      }),
    )
    .min(1)
    .max(50),
});

const quote = z.object({ email: z.string(), items: z.int(), pence: z.int() });

export default feature({
  apiRoutes: [
    post(
      "/api/quote",
      { body: order, responses: { 200: quote } },
      ({ body: { email, items } }) => ({
        email,
        items: items.length,
        pence: items.reduce((sum, { quantity, pence }) => sum + quantity * pence, 0),
      }),
    ),
  ],
});
