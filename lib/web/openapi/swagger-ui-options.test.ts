import { get } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";

test.each([
  [{ path: "docs" }, /path: Must start with "\/"/],
  [{ path: "/docs/:id" }, /path: Must start with "\/" and have no parameters/],
  [{ path: "/a/../b" }, /path: Must be a plain path/],
  [{ path: "/d%20x" }, /path: Must be a plain path/],
  [{ path: "//x" }, /path: Must be a plain path/],
  [{ path: "/a{b}" }, /path: Must be a plain path/],
  [{ path: "/healthz" }, /path: \/healthz is taken/],
  [{ path: "/openapi.json" }, /path: \/openapi.json is taken/],
  [{ path: "/mine" }, /path: \/mine is taken/],
  [{ options: { onComplete() {} } }, /options\.onComplete: Must be JSON/],
  [{ docExpansion: "none" }, /docExpansion/],
])("the start is refused for swaggerUi: %o", async (swaggerUi, message) => {
  const features = [{ routes: [get("/mine", () => "mine")] }];
  await expect(testSystem({ features, swaggerUi })).rejects.toThrow(message);
});

test.each(["/", "/docs/", "/dö cs", "/v1.0/.docs"])("the page can be at %s", async (path) => {
  await using app = await testSystem({ features: [], swaggerUi: { path } });
  expect(await (await app.request(path)).text()).toContain("SwaggerUIBundle");
});
