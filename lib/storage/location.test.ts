import { inspect } from "node:util";
import { expect, test } from "vitest";
import { z } from "zod";
import { newSystem, useConfig } from "../start.ts";
import { maskText } from "../system/secrets.ts";
import { filesLocation } from "./location.ts";
import { storageOf } from "./open-storage.ts";

const paths = { root: "/app", storage: "/app/storage" };
const locate = (FILES_URL, others = {}) =>
  filesLocation({ config: { FILES_URL, ...others }, paths });
const configured = async (env, app = {}) => useConfig(newSystem({ features: [], env, ...app }));
const r2 = `${"0f".repeat(16)}.r2.cloudflarestorage.com`;

test.each([
  [undefined, "/app/storage/files"],
  ["storage/my files/", "/app/storage/my files"],
  ["/mnt/a@b:c", "/mnt/a@b:c"],
  ["file:uploads", "/app/uploads"],
  ["file://./uploads", "/app/uploads"],
  ["file:///mnt/my%20files", "/mnt/my files"],
])("%s is a folder", (url, folder) => {
  expect(locate(url)).toEqual({ kind: "folder", folder });
});

test.each([
  ["s3://K:S@b", "https://s3.us-east-1.amazonaws.com/b/  us-east-1"],
  ["s3://K:S@b/x/y/?region=eu-west-2", "https://s3.eu-west-2.amazonaws.com/b/ x/y/ eu-west-2"],
  ["s3://K:S@b/é?endpoint=http://127.0.0.1:9000/", "http://127.0.0.1:9000/b/ é/ us-east-1"],
  [
    "s3://K:S@b?endpoint=s3.us-west-004.backblazeb2.com",
    "https://s3.us-west-004.backblazeb2.com/b/  us-west-004",
  ],
  [`s3://K:S@b?endpoint=https://${r2}/b&region=auto`, `https://${r2}/b/  auto`],
  ["s3://K:S@s3?endpoint=a.test/storage/v1/s3", "https://a.test/storage/v1/s3/s3/  us-east-1"],
  [`s3://K:S@${r2}/b/x`, `https://${r2}/b/ x/ us-east-1`],
  ["s3://K:S@a.test:9000/b", "https://a.test:9000/b/  us-east-1"],
  ["http://K:S@127.0.0.1:9000/b/x", "http://127.0.0.1:9000/b/ x/ us-east-1"],
  ["https://K:S@fsn1.your-objectstorage.com/b", "https://fsn1.your-objectstorage.com/b/  fsn1"],
  [
    "https://K:S@b.s3.eu-west-2.amazonaws.com/x",
    "https://b.s3.eu-west-2.amazonaws.com/ x/ eu-west-2",
  ],
])("%s is a bucket", (text, expected) => {
  const { url, prefix, region } = locate(text);
  expect(`${url} ${prefix} ${region}`).toBe(expected);
});

test("a secret may be pasted as it is, escaped, or left to the usual settings", () => {
  for (const secret of ["a/b+c=", "/a", "a@b:c", "a?b#c", "100%"]) {
    for (const written of [secret, encodeURIComponent(secret)]) {
      expect(locate(`s3://K:${written}@b`)).toMatchObject({
        accessKeyId: "K",
        secretAccessKey: secret,
      });
    }
  }
  const usual = {
    AWS_ACCESS_KEY_ID: "K2",
    AWS_SECRET_ACCESS_KEY: "S2",
    AWS_SESSION_TOKEN: "T2",
    AWS_REGION: "here",
    AWS_ENDPOINT_URL: "http://127.0.0.1:9000",
  };
  expect(locate("s3://b", usual)).toEqual({
    kind: "bucket",
    url: "http://127.0.0.1:9000/b/",
    prefix: "",
    region: "here",
    accessKeyId: "K2",
    secretAccessKey: "S2",
    sessionToken: "T2",
  });
  expect(locate("s3://K:S@b", usual)).toMatchObject({ accessKeyId: "K", sessionToken: undefined });
});

test.each([
  ["gs://K:hunter2@b", "must be a folder's path"],
  ["s3:/K:hunter2@b", "must be a folder's path"],
  ["s3//b", "must be a folder's path"],
  ["K:hunter2@b", "must be a folder's path"],
  ["s3:https://K:hunter2@a.test/b", "must be a folder's path"],
  ["s3://b", "has no key and secret"],
  ["s3://K:@b", "has no key and secret"],
  ["s3://hunter2@b", "malformed address"],
  ["s3://K:hunter2", "malformed address"],
  ["https://K:hunter2@a.test", "names no bucket"],
  ["s3://K:hunter2@b?regoin=a", 'Did you mean "region"?'],
  ["s3://K:hunter2@b?endpoint=", "malformed endpoint"],
  ["s3://K:hunter2@b?endpoint=ftp://a.test", "does not start with https://"],
  ["https://K:hunter2@a.test/b?endpoint=c.test", "both a host and an endpoint"],
  ["~/files", "starts with ~"],
])("%s stops the start, and is not quoted", async (FILES_URL, problem) => {
  const error = await configured({ FILES_URL, AWS_ACCESS_KEY_ID: "" }).catch((error) => error);
  expect(error).toMatchObject({ code: "E_FILES_URL", message: expect.stringContaining(problem) });
  expect(inspect(error)).not.toContain("hunter2");
});

test("the secret is in no printed setting, log line or storage's name", async () => {
  const secret = "hunter2/hunter2+";
  const sys = await configured({ FILES_URL: `s3://K:${secret}@b?endpoint=http://127.0.0.1:9000` });
  const shown = [inspect(sys.config), maskText(sys, secret), (await storageOf(sys)).name];
  expect(shown.join()).not.toContain("hunter2");
});

test("an app with a FILES_URL of its own starts, and is told when it stores a file", async () => {
  const settings = z.object({ FILES_URL: z.url() });
  const sys = await configured({ FILES_URL: "https://cdn.test" }, { settings });
  expect(sys.config.FILES_URL).toBe("https://cdn.test");
  await expect(storageOf(sys)).rejects.toThrow("Rename or remove the one in src/config.ts");
});
