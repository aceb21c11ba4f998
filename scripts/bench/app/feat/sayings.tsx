import { type Doc, feature, get, group, op, post, schemaOf, signedIn, submitTx } from "bothy";
import { z } from "zod";
import { saying } from "../schema.ts";

const Sayings = ({ rows }: { rows: Doc<typeof saying>[] }) => (
  <html lang="en">
    <head>
      <title>Sayings</title>
    </head>
    <body>
      <table>
        <tr>
          <th>Id</th>
          <th>Saying</th>
        </tr>
        {rows.map(({ id, text }) => (
          <tr>
            <td>{id}</td>
            <td>{text}</td>
          </tr>
        ))}
      </table>
    </body>
  </html>
);

export function sayingsPage(rows: Doc<typeof saying>[]) {
  rows.push({ id: "new", text: "One more, added for this request." });
  rows.sort((a, b) => (a.text < b.text ? -1 : 1));
  return <Sayings rows={rows} />;
}

export default feature({
  routes: [
    group("/sayings", { use: [signedIn] }, [
      get("", async (ctx) => sayingsPage(await ctx.db.select().from(saying))),
      post("", { body: z.array(schemaOf(saying)) }, async (ctx) => {
        await submitTx(
          ctx,
          ctx.body.map((fields) => op.put(saying, fields)),
        );
      }),
    ]),
  ],
});
