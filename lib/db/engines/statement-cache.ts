// An app can build endlessly many different statements, of any size, so a cache must forget some.
const mostStatements = 1000;
/** What is kept for a statement grows with its SQL: on SQLite, by up to 60 bytes a character. */
const mostCharacters = 300_000;
/** A longer statement would push too many others out. */
const longestStatement = mostCharacters / 4;

/** Wraps a function of a statement's SQL so that it remembers its answers, and drops the oldest. */
export function cachedBySql<T>(compute: (sql: string) => T): (sql: string) => T {
  const answers = new Map<string, T>();
  let characters = 0;

  function remember(sql: string, answer: T): void {
    answers.set(sql, answer);
    characters += sql.length;
    for (const oldest of answers.keys()) {
      if (answers.size <= mostStatements && characters <= mostCharacters) return;
      answers.delete(oldest);
      characters -= oldest.length;
    }
  }

  return (sql) => {
    let answer = answers.get(sql);
    if (answer === undefined) {
      answer = compute(sql);
      if (sql.length <= longestStatement) remember(sql, answer);
    }
    return answer;
  };
}
