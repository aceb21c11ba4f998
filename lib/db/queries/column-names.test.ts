import { and, count, desc, eq, exists, gt, inArray, lt, max, sql, sum } from "drizzle-orm";
import { alias, integer, QueryBuilder, sqliteTable } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { asOf, op, submitTx } from "../index.ts";
import { book, expectAnswers, refusal, reply, shelf, startLibrary } from "./library.fixture.ts";

const onShelf = eq(book.shelfId, shelf.id);
const books = sql`(select count(*) from ${book} where ${book.shelfId} = ${shelf.id})`;

/** Runs the cases now, and again through `asOf` once the tables have changed. */
async function expectNowAndLater(casesFor) {
  const { ctx, db, txId } = await startLibrary();
  await expectAnswers(casesFor(db));
  await submitTx(ctx, [
    op.update(book, "1", { shelfId: "a", pages: 99 }),
    op.delete(reply, "t"),
    op.put(shelf, { id: "z", name: "new" }),
  ]);
  await expectAnswers(casesFor(asOf(ctx, txId).db));
}

test("a subquery in a select list refers to the outer row", () =>
  expectNowAndLater((db) => {
    const perShelf = (n, maker = db) => maker.select({ n }).from(shelf).orderBy(shelf.id);
    const nested = (maker) => {
      const counted = perShelf(books.as("n"), maker).as("counted");
      return db.select().from(counted).orderBy(counted.n);
    };
    const counted = db.$with("counted").as((qb) => perShelf(books.as("n"), qb));
    const built = db
      .select({ n: count().as("n") })
      .from(book)
      .where(onShelf);
    return [
      [() => perShelf(books), [0, 2, 1]],
      [() => perShelf(books.as("pages")), [0, 2, 1]],
      [() => perShelf(db.$count(book, onShelf)), [0, 2, 1]],
      [() => perShelf(sql`${built}`), [0, 2, 1]],
      [() => perShelf(built.as("n")), [0, 2, 1]],
      [() => perShelf({ books }), [{ books: 0 }, { books: 2 }, { books: 1 }]],
      [() => db.selectDistinct({ books }).from(shelf).orderBy(sql`1`), [0, 1, 2]],
      [() => db.with(counted).select().from(counted).orderBy(counted.n), [0, 1, 2]],
      [() => nested(db), [0, 1, 2]],
      [() => nested(new QueryBuilder()), [0, 1, 2]],
    ];
  }));

test("a subquery of its own outer table needs an alias to compare the two rows", () =>
  expectNowAndLater((db) => {
    const child = alias(reply, "child");
    const perReply = (n) => db.select({ n }).from(reply).orderBy(reply.id);
    const ids = (where) => db.select({ id: reply.id }).from(reply).where(where).orderBy(reply.id);
    const toParent = eq(child.to, reply.id);
    const useAlias = refusal('alias\\(reply, "other"\\)');
    return [
      [() => perReply(db.$count(child, toParent)), [2, 0, 0]],
      [() => perReply(sql`(select count(*) from ${child} where ${toParent})`), [2, 0, 0]],
      [() => perReply(sql`(select count(*) from ${reply} ${child} where ${toParent})`), [2, 0, 0]],
      [
        () => perReply(sql`(select count(*) from ${reply} c where c.${reply.to} = ${reply.id})`),
        [2, 0, 0],
      ],
      [() => ids(exists(db.select().from(child).where(toParent))), ["r"]],
      [() => perReply(db.$count(reply, eq(reply.to, reply.id))), useAlias],
      [() => perReply(db.$count(reply, sql`${reply.likes} > abs(${reply.likes}) + 1`)), useAlias],
      [() => ids(exists(db.select().from(reply).where(eq(reply.id, reply.to)))), useAlias],
      // These need no outer row.
      [
        () => perReply(sql`${reply.likes} * 10 / (select max(${reply.likes}) from ${reply})`),
        [3, 10, 6],
      ],
      [() => ids(eq(reply.likes, db.select({ n: max(reply.likes) }).from(reply))), ["s"]],
      [() => ids(inArray(reply.id, ids(lt(reply.likes, reply.views)))), ["r", "t"]],
      [() => ids(eq(reply.to, reply.id)), []],
    ];
  }));

test("an alias means its expression in every clause, even with a column's name", () =>
  expectNowAndLater((db) => {
    const pages = sql`cast(${book.pages} / ${20} as integer)`.as("pages");
    const total = sum(book.pages).mapWith(Number).as("total");
    const select = () => db.select({ pages }).from(book);
    const ids = () => db.select({ id: book.id }).from(book);
    return [
      [() => select().where(gt(pages, 0)), [1]],
      [() => select().groupBy(pages).orderBy(desc(pages)), [1, 0]],
      [
        () =>
          select()
            .groupBy((row) => row.pages)
            .having(lt(pages, 1)),
        [0],
      ],
      [() => select().orderBy(sql`0 - ${pages}`), [1, 0, 0]],
      [
        () =>
          db
            .select({ all: book.pages, pages })
            .from(book)
            .orderBy(pages, desc(book.pages))
            .limit(1),
        [[11, 0]],
      ],
      [() => db.select({ total }).from(book).groupBy(book.shelfId).having(gt(total, 20)), [35]],
      [() => ids().where(eq(pages, 1)), ["2"]],
    ];
  }));

test("a subquery's field is not taken for a nearer column of the same name", () =>
  expectNowAndLater((db) => {
    const limits = () => db.select({ pages: sql`${shelf.size} * 5`.as("pages") }).from(shelf);
    const [inner, other, named] = [limits().as("a"), limits().as("b"), db.$with("c").as(limits())];
    const longer = (than) => db.$count(book, gt(book.pages, than.pages));
    const twice = limits();
    const [left, right] = [twice.as("left"), twice.as("right")];
    return [
      [
        () =>
          db
            .select({ n: longer(inner) })
            .from(inner)
            .orderBy(inner.pages),
        [0, 2, 1],
      ],
      [
        () =>
          db
            .with(named)
            .select({ n: longer(named) })
            .from(named)
            .orderBy(named.pages),
        [0, 2, 1],
      ],
      [
        () =>
          db
            .select({ a: inner.pages, b: other.pages })
            .from(inner)
            .innerJoin(other, lt(inner.pages, other.pages)),
        [[5, 25]],
      ],
      [
        () =>
          db.select({ a: inner.pages }).from(book).innerJoin(inner, eq(inner.pages, book.pages)),
        [5],
      ],
      [
        () => db.select().from(left).innerJoin(right, lt(left.pages, right.pages)),
        refusal("of its own"),
      ],
      [
        () =>
          db
            .select({
              n: db
                .select({ n: count().as("n") })
                .from(right)
                .where(lt(right.pages, left.pages))
                .as("n"),
            })
            .from(left),
        refusal("of its own"),
      ],
    ];
  }));

test("a subquery or a union can select two columns of one name", () =>
  expectNowAndLater((db) => {
    const pairs = (id = "3") =>
      db
        .select({ place: shelf.name, title: book.name })
        .from(shelf)
        .innerJoin(book, and(onShelf, eq(book.id, id)));
    const [inner, named] = [pairs().as("pairs"), db.$with("pairs").as(pairs())];
    const outer = db.select({ title: inner.title, place: inner.place }).from(inner).as("outer");
    const title = db.select({ title: inner.title }).from(inner).as("title");
    const child = alias(reply, "child");
    const family = db
      .select({ parent: reply.id, child: child.id })
      .from(reply)
      .innerJoin(child, eq(child.to, reply.id))
      .as("family");
    return [
      [() => db.select().from(inner), [["kitchen", "Soups"]]],
      [
        () => db.with(named).select().from(named).where(eq(named.title, "Soups")),
        [["kitchen", "Soups"]],
      ],
      [() => db.select().from(outer), [["Soups", "kitchen"]]],
      [() => db.select().from(title), ["Soups"]],
      [() => pairs("1").union(pairs("3")).orderBy(book.name).limit(1), [["École 100%", "Maps"]]],
      [() => db.select({ id: family.child }).from(family), refusal("its own name")],
    ];
  }));

test("a select list may name a table's column for that of its one alias or subquery", () =>
  expectNowAndLater((db) => {
    const longest = sql`max(${book.pages})`;
    return [
      [() => db.select({ longest }).from(alias(book, "b")), [30]],
      [() => db.select({ longest }).from(db.select().from(book).as("b")), [30]],
      [() => db.select({ longest }).from(sql`book as b`), [30]],
      [
        () =>
          db
            .select({
              n: sql`(select ${longest} from ${book} b where b.${book.shelfId} = ${shelf.id})`,
            })
            .from(shelf)
            .orderBy(shelf.id),
        [null, 30, 11],
      ],
      [() => db.select({ name: sql`${book.name}` }).from(shelf), refusal("book")],
      // SQLite can be built to read an unknown name as text.
      [() => db.select({ name: sql`"misspelt"` }).from(shelf), refusal("misspelt")],
    ];
  }));

test("a group by id can select the row's other fields", () =>
  expectNowAndLater((db) => {
    const id = sql`${shelf.id}`.as("key");
    const other = alias(shelf, "other");
    const fullest = (table, key) =>
      db
        .select({ key, size: table.size })
        .from(table)
        .innerJoin(book, eq(book.shelfId, table.id))
        .groupBy(key)
        .orderBy(count())
        .limit(1);
    return [
      [() => fullest(shelf, shelf.id), [["k", 1]]],
      [() => fullest(other, other.id), [["k", 1]]],
      [() => fullest(shelf, id), [["k", 1]]],
      [() => db.all(sql`select id, size from shelf where size < 2 group by 1`), [["k", 1]]],
      [() => db.all(sql`select size from shelf as s where size < 2 group by id`), [1]],
    ];
  }));

test("each part of a union keeps its own clauses", () =>
  expectNowAndLater((db) => {
    const ids = (...list) => db.select({ id: book.id }).from(book).where(inArray(book.id, list));
    const longest = () => ids("1", "2", "3").orderBy(desc(book.pages)).limit(1);
    const newestFirst = desc(book.id);
    return [
      [() => ids("1").union(longest()).orderBy(book.id), ["1", "2"]],
      [() => longest().unionAll(ids("2", "3")).orderBy(newestFirst), ["3", "2", "2"]],
      [() => ids("1", "2", "3").except(ids("1").union(ids("2"))), ["3"]],
      [() => ids("1").union(ids("2")).intersect(ids("2", "3")), ["2"]],
      [() => ids("1", "2").union(ids("3")).orderBy(book.id).offset(2), ["3"]],
      [
        () => db.select({ id: book.id }).from(shelf).innerJoin(book, onShelf).orderBy(newestFirst),
        ["3", "2", "1"],
      ],
    ];
  }));

test("a subquery in a write refers to the row that is written", async () => {
  const { db } = await startLibrary();
  const isHall = eq(shelf.id, "h");
  const copies = (qb) =>
    qb
      .select({ id: sql`${shelf.id} || ${2}`.as("id"), name: shelf.name, size: books.as("size") })
      .from(shelf);
  const upsert = { target: shelf.id, set: { size: sql`${books} + excluded.${shelf.size}` } };
  const size = { size: shelf.size };
  await expectAnswers([
    [
      () =>
        db
          .update(shelf)
          .set({ size: books })
          .where(isHall)
          .returning({ ...size, books }),
      [[2, 2]],
    ],
    [
      () =>
        db
          .insert(shelf)
          .values({ id: "h", name: "", size: 5 })
          .onConflictDoUpdate(upsert)
          .returning({ ...size, books }),
      [[7, 2]],
    ],
    [() => db.insert(shelf).select(copies).onConflictDoNothing().run(), { changes: 3 }],
    [
      () =>
        db
          .delete(shelf)
          .where(and(eq(books, 0), gt(shelf.size, 1), gt(shelf.id, "b")))
          .returning({ id: shelf.id, books }),
      [["h2", 0]],
    ],
    [() => db.delete(shelf).where(inArray(shelf.id, ["a2", "k2"])), { changes: 2 }],
    [
      () =>
        db.update(book).set({ lent: true }).orderBy(book.price).limit(1).returning({ id: book.id }),
      ["2"],
    ],
    [() => db.delete(book).orderBy(book.price).limit(0), { changes: 0 }],
    [
      () => db.update(reply).set({ likes: db.$count(reply, eq(reply.to, reply.id)) }),
      refusal("alias"),
    ],
  ]);
});

test("an app's own use of Drizzle, on other tables, is left as it is", () => {
  const own = sqliteTable("own", { n: integer() });
  expect(new QueryBuilder().select().from(own).toSQL().sql).toBe('select "n" from "own"');
});
