// An app that takes one large file, for a test that watches its memory. It prints its address.

import { attachment, feature, post, startSystem, useConfig, useDb, useServer } from "bothy";
import { z } from "zod";

const form = z.object({ file: attachment({ maxBytes: 1e9 }) });
const apiRoutes = [post("/upload", { form }, (ctx) => ctx.form.file)];

const sys = await startSystem({ root: process.cwd(), features: [feature({ apiRoutes })] }, [
  useConfig,
  useDb,
  useServer,
]);
console.log(`Ready at ${sys.server?.url}`);
