import { attachment, doc, op, storeFile, submitTx, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { pino } from "pino";
import sharp from "sharp";
import { onTestFinished } from "vitest";

export const post = doc("post", {
  file: attachment({ maxBytes: 1e9 }).optional(),
  logo: attachment({ public: true }).optional(),
});

/** Starts an app for one test. It keeps its log in `lines`, and with `PORT` it opens a port. */
export async function filesApp(features = [], env = {}) {
  const lines = [];
  const log = pino({ level: "debug" }, { write: (line) => lines.push(line) });
  const components = [(sys) => ({ ...sys, log }), ...(env.PORT ? [useServer] : [])];
  const app = await testSystem({ schema: { post }, features, env }, components);
  onTestFinished(() => app.close());

  const store = (content, name = "a.txt", type = "") =>
    storeFile(app, new File([content], name, { type }));
  const put = async (fields) => (await submitTx(app, [op.put(post, fields)])).docs[0];
  return { app, lines, store, put };
}

/** An image of one colour, which has yet to be given a format. */
export const plainImage = (width, height, background = "#cc2200") =>
  sharp({ create: { width, height, channels: 4, background } });
