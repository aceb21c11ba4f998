// Lets Node run the library from its TypeScript source, JSX included: node --import
// ./scripts/source-loader.js FILE
import { readFileSync } from "node:fs";
import { registerHooks } from "node:module";
import { fileURLToPath } from "node:url";
import { transformSync } from "rolldown/utils";

process.setSourceMapsEnabled(true);

registerHooks({
  resolve(specifier, context, next) {
    if (!/^bothy($|\/)/.test(specifier)) return next(specifier, context);
    // Resolved from here, so that a file outside the repository can import "bothy" too.
    return next(specifier, {
      ...context,
      parentURL: import.meta.url,
      conditions: ["bothy-source", "import"],
    });
  },
  load(url, context, next) {
    if (!/^file:.*\.tsx?$/.test(url)) return next(url, context);
    const file = fileURLToPath(url);
    const { code, map, errors } = transformSync(file, readFileSync(file, "utf8"), {
      jsx: { importSource: "bothy" },
      sourcemap: true,
      tsconfig: false,
    });
    if (errors.length > 0) throw new SyntaxError(errors.map((error) => error.message).join("\n"));
    const sourceMap = Buffer.from(JSON.stringify(map)).toString("base64");
    const source = `${code}\n//# sourceMappingURL=data:application/json;base64,${sourceMap}`;
    return { format: "module", source, shortCircuit: true };
  },
});
