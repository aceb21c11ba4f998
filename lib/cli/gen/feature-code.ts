// The code that `./task gen feature` writes. Here and in the other *-code.ts files its layout does
// not matter, because the project's Biome formats it before it is written.
import type { NameForms } from "./names.ts";

export const featureCode = (
  { camel, kebab, title }: NameForms,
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
const testOpening = ({ kebab }: NameForms): string => `import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { settings } from "../config.ts";
import * as schema from "../schema.ts";
import feature from "./${kebab}.tsx";

const start = () => testSystem({ schema, features: [feature], settings });
`;

export const featureTest = (name: NameForms, path: string): string => `${testOpening(name)}
test("a visitor sees the ${name.text} page", async () => {
  await using app = await start();
  await expect(app.request("${path}")).toShowText("This page is in");
});
`;
