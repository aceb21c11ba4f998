import { expect, test } from "vitest";
import { commaSeparated, composeSql, param } from "./statement.ts";

test("each parameter stays with its mark, however parts are nested or repeated", () => {
  const range = composeSql`n between ${param(1)} and ${param(2)}`;
  const list = commaSeparated([param("a"), param(["b"]), param(null)]);
  expect(composeSql`select ${list} from ${"t"} where ${range} or not ${range}`).toEqual({
    sql: "select ?, ?, ? from t where n between ? and ? or not n between ? and ?",
    params: ["a", ["b"], null, 1, 2, 1, 2],
  });
});
