// Tells what kind of code was typed at the REPL, by parsing it without running it.
import { Script } from "node:vm";

/** V8's messages for code that stops too soon. */
const endedEarly = /end of input|Missing \} in template/;

/** Returns the message of the code's syntax error, if it has one. */
function syntaxError(code: string): string | undefined {
  try {
    new Script(code);
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

/** Returns `{ a: 1 }` in brackets, so that it is not read as a block. For other code, undefined. */
export function asObjectLiteral(code: string): string | undefined {
  if (!code.trimStart().startsWith("{")) return undefined;

  const bracketed = `(${code}\n)`;
  return syntaxError(`async () => ${bracketed}`) === undefined ? bracketed : undefined;
}

/** Whether the code fails to parse only because it ends too soon. */
export function isUnfinished(code: string): boolean {
  // Inside an async function, `await` is allowed.
  if (!syntaxError(`async () => {\n${code}\n}`)) return false;

  // With that function left open, the parser stops at the first real fault, or else at the end.
  const message = syntaxError(`async () => {\n${code}\n`) ?? "";
  const hasOpenBracket = code.split("(").length > code.split(")").length;
  const isOpenCall = message.startsWith("missing ) after") && hasOpenBracket;
  return isOpenCall || endedEarly.test(message);
}
