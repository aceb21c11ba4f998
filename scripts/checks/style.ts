// The rules of style for lib/ that Biome cannot check.
import { libraryFolder, report, sourcesUnder } from "./library-files.ts";

/** Biome keeps code to this width, but never wraps a comment. */
const mostColumns = 100;
const commentLine = /^\s*(\/\/|\/?\*)/;
const topLevelType = /^(?:export )?(?:abstract )?(?:interface|type|class) (\w+)/gm;

function wideComments(file: string, source: string): string[] {
  return source.split("\n").flatMap((line, index) => {
    if (line.length <= mostColumns || !commentLine.test(line)) return [];
    return [`${file}:${index + 1} is a comment of more than ${mostColumns} columns`];
  });
}

/** One word means one thing, so no two types have the same name. */
function doubledTypeNames(sources: Map<string, string>): string[] {
  const declarations = [...sources].flatMap(([file, source]) =>
    [...source.matchAll(topLevelType)].map(([, name]) => ({ name, file })),
  );
  return [...Map.groupBy(declarations, ({ name }) => name)]
    .filter(([, namesakes]) => namesakes.length > 1)
    .map(([name, namesakes]) => {
      const files = namesakes.map(({ file }) => file).join(" and ");
      return `${name} names a type in ${files}. Share one, or rename one`;
    });
}

export function styleProblems(root: string): string[] {
  const sources = sourcesUnder(root);
  const wide = [...sources].flatMap(([file, source]) => wideComments(file, source));
  return [...wide, ...doubledTypeNames(sources)];
}

if (import.meta.main) report(styleProblems(libraryFolder));
