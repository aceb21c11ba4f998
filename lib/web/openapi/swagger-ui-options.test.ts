import { testSystem } from "bothy/test";
import { expect, test } from "vitest";

test.each([
  [{ path: "docs" }, /path: Must start with "\/"/],
  [{ path: "/docs/:id" }, /path: Must start with "\/" and have no parameters/],
  [{ options: { onComplete() {} } }, /options\.onComplete: Must be JSON/],
  [{ docExpansion: "none" }, /docExpansion/],
])("the start is refused for swaggerUi: %o", async (swaggerUi, message) => {
  await expect(testSystem({ features: [], swaggerUi })).rejects.toThrow(message);
});
