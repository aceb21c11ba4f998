import { createInterface } from "node:readline/promises";
import { type Ask, fillPrefix, valuePlaceholder } from "./questions.ts";

/** Shows a question's choices as a numbered menu, and asks until one is picked or all declined. */
export const askInTerminal: Ask = async ({ text, choices }) => {
  const terminal = createInterface(process.stdin, process.stdout);
  const menu = choices.map(({ meaning }, index) => `  ${index + 1}) ${meaning}\n`).join("");
  const prompt = "Which number? (Enter to write nothing) ";
  try {
    let reply = await terminal.question(`${text}\n${menu}${prompt}`);
    while (reply.trim() !== "") {
      const flag = choices[Number(reply) - 1]?.flag;
      if (flag?.startsWith(fillPrefix)) {
        const value = await terminal.question("Value: ");
        return `${flag.slice(0, -valuePlaceholder.length)}=${value}`;
      }
      if (flag) return flag;
      reply = await terminal.question(prompt);
    }
    return undefined;
  } catch {
    // Ctrl-C or Ctrl-D, which leave the cursor on the prompt's line.
    console.log();
    return undefined;
  } finally {
    terminal.close();
  }
};
