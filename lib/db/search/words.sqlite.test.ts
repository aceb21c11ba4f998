import { expect, test } from "vitest";
import { wordsOf } from "./words.ts";

test.each([
  ["ete", "été", "Été", "ÉTÉ", "e\u0301te\u0301", "ｅｔｅ", "𝐞𝐭𝐞", "e\u00adte"],
  ["strasse", "Straße", "STRASSE", "STRAẞE"],
  ["istanbul", "İstanbul", "ISTANBUL", "ıstanbul"],
  ["oresund", "Øresund"],
  ["lodz", "Łódź"],
  ["oeuvre", "Œuvre"],
  ["fin", "ﬁn"],
  ["viet", "Việt"],
  ["οδοσ", "οδός", "ΟΔΟΣ"],
  ["елка", "Ёлка"],
  ["שלום", "שָׁלוֹם"],
  ["محمد", "مُحَمَّد", "محـــمد"],
  ["ガイド", "ｶﾞｲﾄﾞ", "カ\u3099イト\u3099"],
  ["한국", "한국".normalize("NFD")],
  ["น้ำ", "น้\u0e4d\u0e32"],
  ["2049", "٢٠٤٩", "۲۰۴۹", "२०४९", "๒๐๔๙", "２０４９"],
  ["\u0643\u064aف", "\u06a9\u06ccف", "\u06a9\u0649ف"],
  ["bothy", "Bothy™", "Bothy®"],
])("%s is the one word in each of its spellings", (word, ...spellings) => {
  for (const spelling of spellings) expect(wordsOf(spelling), spelling).toEqual([word]);
});

test.each([
  ["がっこう", "かっこう"],
  ["パン", "バン"],
  ["ป่า", "ปา"],
  ["किल", "कुल"],
  ["мой", "мои"],
])("%s and %s stay two words", (one, other) => {
  expect([one, other].map(wordsOf)).toEqual([[one], [other]]);
});

test.each([
  ["don't well-known a.b snake_case", "don t well known a b snake case"],
  ["l’été donʼt", "l ete don t"],
  ["o\u02bbzbek o\u02bczbek o'zbek", "o zbek o zbek o zbek"],
  ["Einstein¹² 10²³ H₂O 1½ №5", "einstein 12 10 23 h2o 1 1 2 no 5"],
  ["iPhone15を買った。2024年", "iphone15 を買った 2024 年"],
  ["party🎉🎉time ❤️", "party 🎉 🎉 time ❤"],
  ["a\0b\ud800c\u200bd", "a b c d"],
  ["ภาษา\u200bไทย", "ภาษาไทย"],
])("%j is split", (text, words) => {
  expect(wordsOf(text)).toEqual(words.split(" "));
});

test("the quick way for ASCII gives the same words as the other", () => {
  const ascii = Array.from({ length: 128 }, (_, code) => `x${String.fromCharCode(code)}Y`).join(
    " ",
  );
  expect(wordsOf(`${ascii} é`)).toEqual([...wordsOf(ascii), "e"]);
});

test("every letter has the words of its upper case, its lower case and its decomposition", () => {
  const letters = Array.from({ length: 0x2d00 }, (_, code) => String.fromCodePoint(code));
  const differing = letters
    // A iota below a letter is an accent in lower case, and a letter in upper case.
    .filter((letter) => /\p{LC}/u.test(letter) && !letter.normalize("NFD").includes("\u0345"))
    .filter((letter) => {
      const forms = [letter.toUpperCase(), letter.toLowerCase(), letter.normalize("NFD")];
      return forms.some((form) => String(wordsOf(form)) !== String(wordsOf(letter)));
    });
  expect(differing).toEqual([]);
});

test("the decimal digits of every numbering system are 0 to 9", () => {
  for (const numberingSystem of Intl.supportedValuesOf("numberingSystem")) {
    const format = new Intl.NumberFormat("en", { numberingSystem, useGrouping: false });
    const digits = format.format(1234567890);
    if (/^\p{Nd}+$/u.test(digits)) expect(wordsOf(digits), numberingSystem).toEqual(["1234567890"]);
  }
});
