import { attachment, feature, post } from "bothy";
import { z } from "zod";

const form = z.object({ video: attachment({ maxBytes: 600_000_000 }) });

export default feature({ apiRoutes: [post("/api/videos", { form }, (ctx) => ctx.form.video)] });
