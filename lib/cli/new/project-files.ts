import type { Manifest } from "../support/package.ts";

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

const dependencies = ["drizzle-orm", "hono", "htmx.org", "hyperscript.org", "zod"];
const tooling = [
  "@biomejs/biome",
  "@tailwindcss/vite",
  "@types/better-sqlite3",
  "@types/node",
  "drizzle-kit",
  "fast-check",
  "tailwindcss",
  "typescript",
  "vite",
  "vitest",
];

/** A folder's name as npm allows it. */
const packageName = (title: string): string => {
  const name = title
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[^a-z0-9._-]+/g, "-")
    .replace(/^[._-]+|-+$/g, "");
  // A package named like one of its dependencies would import itself.
  return ["", "bothy", ...dependencies, ...tooling].includes(name)
    ? `${name || "my"}-app`
    : name.slice(0, 214);
};

function packageJson(title: string, library: Manifest, tarball: string): string {
  const ranges = { ...library.devDependencies, ...library.dependencies };
  const tested = (names: string[]): object =>
    Object.fromEntries(names.map((name) => [name, ranges[name]]));
  return json({
    name: packageName(title),
    private: true,
    type: "module",
    scripts: Object.fromEntries(
      ["dev", "test", "lint", "build", "start"].map((name) => [name, `./task ${name}`]),
    ),
    dependencies: { bothy: `file:${tarball}`, ...tested(dependencies) },
    devDependencies: tested(tooling),
    // Swagger UI depends on a package that reports each install to its makers.
    scarfSettings: { enabled: false },
  });
}

const tsconfig = `{
  "compilerOptions": {
    "target": "es2024",
    "lib": ["esnext", "dom", "dom.iterable"],
    "module": "preserve",
    "types": ["node", "vite/client"],
    "jsx": "react-jsx",
    "jsxImportSource": "bothy",
    "strict": true,
    "noUncheckedIndexedAccess": true,
    "verbatimModuleSyntax": true,
    "allowImportingTsExtensions": true,
    "skipLibCheck": true,
    "noEmit": true
  },
  "include": ["src"]
}
`;

const biome = `{
  "$schema": "./node_modules/@biomejs/biome/configuration_schema.json",
  "vcs": { "enabled": true, "clientKind": "git", "useIgnoreFile": true },
  "files": { "includes": ["**", "!migrations", "!public", "!**/*.md"] },
  "formatter": { "indentStyle": "space", "lineWidth": 120 },
  "css": { "parser": { "tailwindDirectives": true } },
  "linter": { "rules": { "correctness": { "useJsxKeyInIterable": "off" } } }
}
`;

const readme = (title: string): string => `# ${title}

A web app built with Bothy. It needs Node 20 or later, npm and git.

\`\`\`sh
./task dev    # serve it on http://localhost:8080; sign-in links appear in the terminal
./task test
./task help   # every command
\`\`\`

| Where | What |
|---|---|
| \`src/main.ts\` | The features and the components |
| \`src/schema.ts\` | The documents. After a change, run \`./task db generate\` |
| \`src/feat/\` | Routes, pages, tasks and listeners |
| \`config/\` | Settings. Git ignores the \`*.secret.env\` files, so keep a copy of \`prod.secret.env\` |
| \`vendor/\` | Bothy itself. \`./task upgrade\` swaps it |

To go live, set \`SERVER\` and \`BASE_URL\` in \`config/prod.env\`, commit, then run \`./task setup\` and \`./task deploy\`.

Once \`./task\` has run, the manual is in \`node_modules/bothy/docs/\`.
`;

/** The files that are written rather than copied. npm would leave the first two out of a package. */
export const projectFiles = (
  title: string,
  library: Manifest,
  tarball: string,
): Record<string, string> => ({
  ".gitignore":
    "node_modules/\n/build\n/build.*\n/storage\n*.secret.env\n*.db\n*.db-shm\n*.db-wal\n.DS_Store\n",
  ".npmrc":
    "# Keeps the address of a private mirror out of the lockfile.\nomit-lockfile-registry-resolved=true\n",
  ".gitattributes":
    "# A script with Windows line ends does not run.\ntask text eol=lf\n*.sh text eol=lf\n",
  "package.json": packageJson(title, library, tarball),
  "tsconfig.json": tsconfig,
  "biome.json": biome,
  "README.md": readme(title),
});
