import type { Name } from "./names.ts";

// The code in these files is laid out by the project's Biome before it is written.

export const featureCode = (
  { camel, kebab, title }: Name,
  path: string,
): string => `import { feature, get } from "bothy";
import { Page } from "../ui.tsx";

export default feature({
  routes: [
    get("${path}", { name: "${camel}" }, () => (
      <Page title="${title}">
        <h1 class="mt-4">${title}</h1>
        <p class="mt-1 text-muted">This page is in src/feat/${kebab}.tsx.</p>
      </Page>
    )),
  ],
});
`;

/** The start of a feature's test file. */
export const testOpening = ({ kebab }: Name): string => `import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { settings } from "../config.ts";
import * as schema from "../schema.ts";
import feature from "./${kebab}.tsx";

const start = () => testSystem({ schema, features: [feature], settings });
`;

export const featureTest = (name: Name, path: string): string => `${testOpening(name)}
test("a visitor sees the ${name.text} page", async () => {
  await using app = await start();
  await expect(app.request("${path}")).toShowText("This page is in");
});
`;
