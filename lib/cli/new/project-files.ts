// The files of a new project that are written here, and not copied from template/.
import type { Manifest } from "../support/package.ts";

// A project gets each of these packages with the range or version in the library's package.json.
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

/** npm's limit. */
const longestPackageName = 214;

/** Turns a folder's name into one that npm allows: "Bob's Café" becomes "bob-s-cafe". */
function packageName(title: string): string {
  const withoutAccents = title.normalize("NFKD").replace(/\p{M}/gu, "");
  const name = withoutAccents
    .toLowerCase()
    .replace(/[^a-z0-9._-]+/g, "-")
    .replace(/^[._-]+|-+$/g, "");

  if (name === "") return "my-app";
  // A package named like one of its dependencies would import itself.
  if (["bothy", ...dependencies, ...tooling].includes(name)) return `${name}-app`;
  return name.slice(0, longestPackageName);
}

function packageJson(title: string, library: Manifest, tarball: string): string {
  const ranges = { ...library.devDependencies, ...library.dependencies };
  const withRanges = (names: string[]): object =>
    Object.fromEntries(names.map((name) => [name, ranges[name]]));

  const manifest = {
    name: packageName(title),
    private: true,
    type: "module",
    scripts: Object.fromEntries(
      ["dev", "test", "lint", "build", "start"].map((name) => [name, `./task ${name}`]),
    ),
    dependencies: { bothy: `file:${tarball}`, ...withRanges(dependencies) },
    devDependencies: withRanges(tooling),
    // Swagger UI depends on a package that reports each install to its makers.
    scarfSettings: { enabled: false },
  };
  return `${JSON.stringify(manifest, null, 2)}\n`;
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

const gitignore = `node_modules/
/build
/build.*
/storage
*.secret.env
*.db
*.db-heartbeat-*
*.db-shm
*.db-wal
.DS_Store
`;

const npmrc = `# Keeps the address of a private mirror out of the lockfile.
omit-lockfile-registry-resolved=true
`;

const gitattributes = `# A script with Windows line ends does not run.
task text eol=lf
*.sh text eol=lf
`;

/** Returns the text of each file, by its name. `tarball` is the library's path in the project. */
export const projectFiles = (
  title: string,
  library: Manifest,
  tarball: string,
): Record<string, string> => ({
  // These two cannot be in template/, since npm leaves them out of a package.
  ".gitignore": gitignore,
  ".npmrc": npmrc,
  ".gitattributes": gitattributes,
  "package.json": packageJson(title, library, tarball),
  "tsconfig.json": tsconfig,
  "biome.json": biome,
  "README.md": readme(title),
});
