/** An app can build endlessly many different statements, so a cache must forget some. */
const mostStatements = 1000;

/** Wraps a function of a statement's SQL so that it remembers its answers, and drops the oldest. */
export function cachedBySql<T>(compute: (sql: string) => T): (sql: string) => T {
  const answers = new Map<string, T>();
  return (sql) => {
    let answer = answers.get(sql);
    if (answer === undefined) {
      answer = compute(sql);
      if (answers.size === mostStatements) {
        const oldest = answers.keys().next().value as string;
        answers.delete(oldest);
      }
      answers.set(sql, answer);
    }
    return answer;
  };
}
