import { readFileSync } from "node:fs";
import {
  broadcast,
  del,
  get,
  live,
  op,
  post,
  respond,
  revokeSessions,
  rule,
  Signals,
  signalRoute,
  submitTx,
} from "bothy";
import { signalContext } from "bothy/rpc";
import { asc } from "drizzle-orm";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";
import { socketsOf } from "../../web/websocket/open-socket.ts";
import { msg, other, serve, user } from "../realtime.fixture.ts";

const chromium = await launchChromium();
afterAll(() => chromium.close());

const rows = (ctx) => ctx.db.select().from(msg).orderBy(asc(msg.id));
const say = (ctx, text) => submitTx(ctx, [op.put(msg, { room: "a", text })]);
const Count = live("count", async (ctx) => <b class="count">{(await rows(ctx)).length}</b>);
const libraries = {
  htmx: "htmx.org/dist/htmx.js",
  hyperscript: "hyperscript.org/dist/_hyperscript.js",
};
const script = (ctx) =>
  respond(readFileSync(`node_modules/${libraries[ctx.params.name]}`), {
    headers: { "content-type": "text/javascript" },
  });

/** Opens a page with this body, signed in, under the default policy. */
async function open(
  body,
  routes = [],
  scripts = Object.keys(libraries),
  beforeLoad = (_) => {},
  rules = [],
) {
  const home = () => (
    <html lang="en">
      <head>
        {scripts.map((name) => (
          <script src={`/script/${name}`} />
        ))}
      </head>
      <body>{body}</body>
    </html>
  );
  const app = await serve({
    routes: [get("/", home), get("/script/:name", script), ...routes],
    rules,
  });
  const page = await newPage(chromium);
  const { cookies } = await app.signIn("a@example.com");
  await page
    .context()
    .addCookies([...cookies].map(([name, value]) => ({ name, value, url: app.server.url })));
  onTestFinished(async () => {
    await page.context().close();
    expect(page.faults).toEqual([]);
  });
  await beforeLoad(page);
  await page.goto(app.server.url);
  const shows = (selector, ...texts) =>
    expect.poll(() => page.locator(selector).allTextContents()).toEqual(texts);
  return { app, page, shows, sockets: () => socketsOf(app).open };
}

test("views follow the database on a page with no script of its own, over one socket, wherever they stand", async () => {
  const Rows = live("rows", async (ctx) => (
    <tbody>
      {(await rows(ctx)).map(({ text }) => (
        <tr>
          <td>{text}</td>
        </tr>
      ))}
    </tbody>
  ));
  const Shape = live("shape", async (ctx) =>
    (await rows(ctx)).length === 1 ? <h2>one</h2> : <p>not one</p>,
  );
  const body = (
    <main>
      <Count />
      <table>
        <Rows />
      </table>
      <Shape />
      <Count />
    </main>
  );
  const { app, page, shows, sockets } = await open(body, [], []);
  await say(app, "<i>a</i>");
  await shows("h2", "one");
  await say(app, "b");
  await shows("main > table > tbody > tr > td", "<i>a</i>", "b");
  await shows("main > *", "2", "<i>a</i>b", "not one", "2");
  expect(await page.locator("[data-live-status=open]").count()).toBe(4);
  expect(sockets().size).toBe(1);
});

test("an update keeps focus, the caret, typed text and choices, while untouched controls follow the server", async () => {
  const Form = live("form", async (ctx) => {
    const all = await rows(ctx);
    const choice = (name) => (
      <select name={name}>
        {[0, 1, 2, 3].map((n) => (
          <option selected={n === all.length}>{n}</option>
        ))}
      </select>
    );
    return (
      <div>
        {all.map(({ text }) => (
          <p>{text}</p>
        ))}
        <form>
          <input name="focused" />
          <input name="left" value={all.length} />
          <textarea name="long">{String(all.length)}</textarea>
          <input name="ticked" type="checkbox" />
          <input name="radio" type="radio" value="x" checked />
          <input name="radio" type="radio" value="y" />
          {choice("picked")}
          <input name="untouched" value={all.length} />
          <textarea name="untouchedLong">{String(all.length)}</textarea>
          <input name="untouchedBox" type="checkbox" checked={all.length > 0} />
          {choice("untouchedChoice")}
        </form>
        <details>
          <summary>More</summary>
        </details>
      </div>
    );
  });
  const { app, page, shows } = await open(<Form />);
  await page.click("summary");
  await page.fill("[name=left]", "draft");
  await page.fill("[name=long]", "long draft");
  await page.check("[name=ticked]");
  await page.check("[value=y]");
  await page.selectOption("[name=picked]", "3");
  await page.locator("[name=focused]").pressSequentially("helo");
  await page.keyboard.press("ArrowLeft");
  await say(app, "one");
  await shows("p", "one");
  await say(app, "two");
  await shows("p", "one", "two");
  await page.keyboard.type("l");
  expect(await page.evaluate(() => Object.fromEntries(new FormData(document.forms[0])))).toEqual({
    ...{
      focused: "hello",
      left: "draft",
      long: "long draft",
      ticked: "on",
      radio: "y",
      picked: "3",
    },
    ...{ untouched: "2", untouchedLong: "2", untouchedBox: "on", untouchedChoice: "2" },
  });
  expect(await page.locator("details[open]").count()).toBe(1);
});

test("an update keeps what is being typed in a contenteditable, until the server has it", async () => {
  const Board = live("board", async (ctx) => {
    const all = await rows(ctx);
    const title = all.findLast(({ text }) => text.startsWith("Plan"))?.text ?? "Plan";
    return (
      <div>
        <b>{all.length}</b>
        <h2 contenteditable class={`after-${all.length}`}>
          {title}
        </h2>
        <h3 contenteditable="plaintext-only">{all.length}</h3>
      </div>
    );
  });
  const { app, page, shows } = await open(<Board />);
  await page.waitForSelector("[data-live-status=open]");
  await page.click("h2");
  await page.keyboard.type(" for My");
  await page.keyboard.press("ArrowLeft");
  await say(app, "one");
  await shows("b, h2.after-1, h3", "1", "Plan for My", "1");
  await page.keyboard.type("a");
  await page.click("b");
  await say(app, "Plan from elsewhere");
  await shows("b, h2", "2", "Plan for May");
  await say(app, "Plan for May");
  await shows("b", "3");
  await say(app, "Plan for June");
  await shows("h2", "Plan for June");
});

test("a contenteditable keeps the caret through autosaves and new rows, and follows once emptied", async () => {
  const Notes = live("notes", async (ctx) => {
    const all = await rows(ctx);
    const saved = (mark) => all.findLast(({ text }) => text.startsWith(mark))?.text;
    return (
      <section>
        {all.map(({ id }) => (
          <div id={id} class="row" />
        ))}
        <div contenteditable class="draft">
          {saved("Plan")}
        </div>
        <p contenteditable>{saved("Other")}</p>
      </section>
    );
  });
  const { app, page, shows } = await open(<Notes />);
  await page.waitForSelector("[data-live-status=open]");
  await page.click("p");
  await page.keyboard.type("x");
  await page.keyboard.press("Backspace");
  await page.click(".draft");
  await page.keyboard.type("Plan for ");
  for (const text of ["Plan for", "Other text"]) {
    const count = await page.locator(".row").count();
    await say(app, text);
    await expect.poll(() => page.locator(".row").count()).toBe(count + 1);
  }
  await page.keyboard.type("May");
  await shows(".draft:not([id]), p", "Plan for May", "Other text");
});

const Long = live("long", async (ctx) => (
  <section class="a&b" hx-get="/never" hx-trigger="never" _="on never log 1">
    {Array.from({ length: 200 }, (_, n) => (
      <p title={`"${n}"`}>
        Tom's &lt;{n}&gt;&nbsp;😀
        <br />
        <input type="checkbox" checked />
      </p>
    ))}
    <svg viewBox="0 0 1 1" aria-hidden="true">
      <path d="M0 0" />
    </svg>
    <b>{(await rows(ctx)).length}</b>
  </section>
));

/** Opens a page whose messages from the server pass through `change`. */
async function openThrough(body, change = (message) => message) {
  const kinds = [];
  const site = await open(body, [], undefined, (page) =>
    page.routeWebSocket(/live/, (socket) => {
      socket.connectToServer().onMessage((text) => {
        const message = change(JSON.parse(text));
        if (message?.hash) kinds.push(message.patch ? "patch" : "whole");
        if (message) socket.send(JSON.stringify(message));
      });
    }),
  );
  await site.page.waitForSelector("[data-live-status=open]");
  return { ...site, kinds };
}

test("the first update is already a patch, and a page that is out of step gets the whole view", async () => {
  const lost = Promise.withResolvers();
  let patches = 0;
  const { app, shows, kinds } = await openThrough(<Long />, (message) =>
    message.patch && ++patches === 2 ? lost.resolve() : message,
  );
  await say(app, "one");
  await shows("b", "1");
  await say(app, "two");
  await lost.promise;
  await say(app, "three");
  await shows("b", "3");
  await say(app, "four");
  await shows("b", "4");
  expect(kinds).toEqual(["patch", "patch", "whole", "patch"]);
});

test("a view whose HTML the browser has rearranged is sent whole once", async () => {
  const Bare = live("bare", async (ctx) => (
    <table>
      <tr>
        <td>{"Long. ".repeat(50)}</td>
        <th>{(await rows(ctx)).length}</th>
      </tr>
    </table>
  ));
  const { app, shows, kinds } = await openThrough(<Bare />);
  for (const count of ["1", "2"]) {
    await say(app, count);
    await shows("tbody th", count);
  }
  expect(kinds).toEqual(["whole", "patch"]);
});

test("htmx and hyperscript work in what a morph adds or changes, once, and an edit in progress stays", async () => {
  const List = live("list", async (ctx) => (
    <ul>
      {(await rows(ctx)).map(({ id, text }) => (
        <li id={text === "keyed" && "keyed"}>
          <span>{text}</span>
          <button type="button" class="delete" hx-delete={`/msg/${id}`} hx-swap="none" />
          <button type="button" class="note" _={`on click put '${text};' at the end of #notes`} />
          <button
            type="button"
            class="edit"
            hx-get="/edit"
            hx-target="closest li"
            hx-swap="outerHTML"
          />
        </li>
      ))}
    </ul>
  ));
  const deleted = [];
  const { app, page, shows } = await open(
    [<List />, <p id="notes" />],
    [
      del(
        "/msg/:id",
        (ctx) => deleted.push(ctx.params.id) && submitTx(ctx, [op.delete(msg, ctx.params.id)]),
      ),
      get("/edit", () => (
        <li id="keyed" hx-morph-skip>
          <input />
        </li>
      )),
    ],
  );
  for (const text of ["a", "b", "c", "keyed"]) await say(app, text);
  await shows("span", "a", "b", "c", "keyed");
  await page.click("#keyed .edit");
  await page.fill("#keyed input", "draft");
  await page.click(".delete");
  await shows("span", "b", "c");
  await page.click(".note");
  await page.click(".delete");
  await shows("span", "c");
  await page.click(".note");
  await shows("#notes", "b;c;");
  expect(deleted).toHaveLength(2);
  expect(await page.inputValue("#keyed input")).toBe("draft");
});

test("a view that htmx swaps in starts to follow, and the socket closes with the last view", async () => {
  const body = [
    <button type="button" id="show" hx-get="/show" hx-target="main" />,
    <button type="button" id="morph" hx-get="/show" hx-target="main" hx-swap="innerMorph" />,
    <button type="button" id="hide" hx-get="/hide" hx-target="main" />,
    <main />,
  ];
  const { app, page, shows, sockets } = await open(body, [
    get("/show", () => <Count />),
    get("/hide", () => <i>x</i>),
  ]);
  expect(sockets().size).toBe(0);
  await page.click("#show");
  await page.waitForSelector("[data-live-status=open]");
  await say(app, "one");
  await shows(".count", "1");
  const token = await page.getAttribute(".count", "data-live");
  await page.click("#morph");
  await page.waitForSelector(`[data-live-status=open]:not([data-live="${token}"])`);
  await say(app, "two");
  await shows(".count", "2");
  await page.click("#hide");
  await expect.poll(() => sockets().size).toBe(0);
});

test("when the session ends, the view says so and stops", async () => {
  const { app, page, shows, sockets } = await open(<Count />);
  await page.waitForSelector("[data-live-status=open]");
  await revokeSessions(app, (await app.db.select().from(user))[0].id);
  await say(app, "secret");
  await page.waitForSelector("[data-live-status=ended]");
  await shows(".count", "0");
  await expect.poll(() => sockets().size).toBe(0);
});

test("a view that has read under a rule is emptied when the session ends", async () => {
  const Ruled = live("ruled", async (ctx) => <p class="ruled">{await ctx.db.$count(other)}</p>);
  const Later = live("later", async (ctx) => (
    <p class="later">{(await rows(ctx)).length > 0 ? await ctx.db.$count(other) : "none"}</p>
  ));
  const rules = [rule(other, { read: true })];
  const body = [<Count />, <Ruled />, <Later />];
  const { app, page, shows } = await open(body, [], undefined, undefined, rules);
  await say(app, "one");
  await shows(".later", "0");
  await revokeSessions(app, (await app.db.select().from(user))[0].id);
  await expect.poll(() => page.locator("[data-live-status=ended]").count()).toBe(3);
  expect(await page.locator("[data-live]").allTextContents()).toEqual(["1", "", ""]);
});

test("a signal triggers an htmx element with no JavaScript written, and so does a reconnect", async () => {
  const signals = signalContext("/signals", z.union([z.string(), z.object({ type: z.string() })]));
  let fetches = 0;
  const body = [
    <p hx-post="/next" hx-trigger="signal:wakeup from:body, bothy:reconnect from:body" />,
    <Signals context={signals} topic="news" />,
  ];
  const routes = [signalRoute(signals, { authorize: () => true }), post("/next", () => ++fetches)];
  const { app, page, shows, sockets } = await open(body, routes);
  await page.waitForSelector("[data-live-status=open]", { state: "attached" });
  await broadcast(app, signals, "other");
  await broadcast(app, signals, "wakeup");
  await shows("p", "1");
  await broadcast(app, signals, { type: "wakeup" }, { topic: "news" });
  await shows("p", "2");
  for (const { raw } of sockets()) raw.terminate();
  await shows("p", "3");
});
