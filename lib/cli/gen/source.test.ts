import { expect, test } from "vitest";
import { withFeature } from "./register-feature.ts";
import { withImport, withStatement } from "./source.ts";

const opening = 'import { startSystem } from "bothy"; // é😀\n';
const register = (code, name = "post") =>
  withFeature({ file: "src/main.ts", text: opening + code }, name, "./p.tsx").text;

test.each([
  ["await startSystem({ features: [a] }, []);", "[a, post] }"],
  ["const features = []; await startSystem({ features }, []);", "features = [post];"],
  [
    "export const all = [\n a, // last]\n] satisfies X[]; startSystem({ features: all }, []);",
    "a, post, // last]",
  ],
  [
    "const app = { features: [...more] as const }; const sys = await startSystem(app, [b]);",
    "[...more, post] as const",
  ],
  [
    '// features = [x]\nconst s = "features: [y]"; startSystem({ features: [z] }, []);',
    "[z, post]",
  ],
])("a feature joins the list in %j", (code, expected) => {
  const text = register(code);
  expect(text).toContain(expected);
  expect(text).toContain('// é😀\nimport post from "./p.tsx";\n');
});

test.each(["features", "default", "eval", "then"])(
  "a feature named %s gets a name that is free",
  (name) => {
    expect(register("const features = []; startSystem({ features }, []);", name)).toContain(
      `[${name}Feature]`,
    );
  },
);

test.each(["startSystem({ features: load() }, []);", "startSystem({ features: [", ""])(
  "a main.ts with no list to add to is refused: %j",
  (code) =>
    expect(() => register(code)).toThrow(expect.objectContaining({ code: "E_GEN_PROJECT" })),
);

test("a statement goes before the closing declarations, and an import is added only once", () => {
  const source = {
    file: "schema.ts",
    text: 'import { z } from "zod";\nconst a = 1; // one\n\ndeclare module "x" {}\n',
  };
  expect(
    withStatement(withImport(withImport(source, "z", "zod"), "ref", "bothy"), "const b = 2;").text,
  ).toBe(
    'import { z } from "zod";\nimport { ref } from "bothy";\nconst a = 1; // one\n\nconst b = 2;\n\ndeclare module "x" {}\n',
  );
});
