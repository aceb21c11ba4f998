import { domainToUnicode } from "node:url";
import {
  type Ctx,
  del,
  type FormState,
  feature,
  fileUrl,
  flash,
  get,
  group,
  httpError,
  implement,
  live,
  lookup,
  middleware,
  op,
  post,
  redirect,
  rule,
  schemaOf,
  signalRoute,
  signedIn,
  submitTx,
  type User,
  urlFor,
} from "bothy";
import { desc, eq } from "drizzle-orm";
import { msg, user } from "../schema.ts";
import { api, signals } from "../shared/api.ts";
import { Button, Card, Field, Page } from "../ui.tsx";

const nameOf = (person: User): string => person.name ?? person.email.replace(/@.*/, "");

/** An international domain is stored in punycode, as "xn--…". */
const addressOf = (person: User): string => person.email.replace(/(?<=@).*/, (domain) => domainToUnicode(domain));

const Actions = ({ url }: { url: string }) => (
  <span class="flex shrink-0 gap-3">
    <button type="button" class="link" hx-get={url} hx-target="#composer" hx-swap="outerHTML">
      Edit
    </button>
    <button type="button" class="link" hx-delete={url}>
      Delete
    </button>
  </span>
);

/** A live view: every open tab follows what it reads. */
const Messages = live("messages", async (ctx) => {
  const withAuthors = ctx.db.select().from(msg).innerJoin(user, eq(msg.userId, user.id));
  const rows = await withAuthors.orderBy(desc(msg.sentAt)).limit(20);
  return (
    <ul class="divide-y divide-line">
      {rows.length === 0 && <li class="py-3 text-muted">No messages yet. Open a second browser, and say hello.</li>}
      {rows.map(({ msg: { id, text }, user: author }) => (
        <li id={`msg-${id}`} class="py-3">
          <div class="flex items-baseline gap-3 text-sm">
            <span class="font-medium">{nameOf(author)}</span>
            <span class="min-w-0 flex-1 truncate text-muted">{author.status}</span>
            {author.id === ctx.user?.id && <Actions url={urlFor(ctx, "message", { id })} />}
          </div>
          <p class="mt-0.5">{text}</p>
        </li>
      ))}
    </ul>
  );
});

/** Writes a new message, or with `id` edits one. `values` and `errors` come from a form that was refused. */
const Composer = ({ id, values, errors }: { id?: string } & Partial<FormState>) => (
  <form id="composer" hx-post={id ? `/app/messages/${id}` : "/app/messages"} hx-swap="outerHTML" autocomplete="off">
    <Field
      name="text"
      label={id ? "Edit message" : "Message"}
      value={values?.text}
      error={errors?.text}
      autofocus={!!id}
    >
      <Button>{id ? "Update" : "Send"}</Button>
    </Field>
  </form>
);

/** Sent by htmx, which swaps in the answer. The `_` attribute is hyperscript. */
const StatusForm = ({ values, errors, saved }: { saved?: boolean } & Partial<FormState>) => (
  <form hx-post="/app/status" hx-swap="outerHTML" class="relative">
    <Field name="status" label="Status" value={values?.status} error={errors?.status}>
      <Button>Set</Button>
    </Field>
    <p role="status" class="absolute top-0 right-0 text-sm text-accent" _="init wait 2s then remove me">
      {saved && "Saved"}
    </p>
  </form>
);

/**
 * Only its owner sees the picture, since a photo may hold the place where it was taken. A thumbnail does not:
 * after `npm install sharp`, show others `fileUrl(ctx, avatar, { width: 128 })`.
 */
const Avatar = ({ url }: { url: string }) => (
  <form method="post" action="/app/avatar/remove" class="flex items-center gap-4 text-sm">
    <img src={url} alt="Your avatar" class="size-16 rounded-full bg-line object-cover" />
    <button type="submit" class="link">
      Remove
    </button>
  </form>
);

/** A plain form that htmx takes over, so that src/client/upload-progress.ts can move the bar. */
const AvatarForm = ({ error }: { error?: string }) => (
  <form
    id="avatar-form"
    method="post"
    action="/app/avatar"
    enctype="multipart/form-data"
    hx-post="/app/avatar"
    hx-select="#avatar-form"
    hx-swap="outerHTML"
    class="grid gap-3"
  >
    <Field name="avatar" label="Avatar" type="file" accept="image/*" error={error} required />
    <Button id="upload-avatar">Upload</Button>
    <progress aria-label="Upload progress" hidden />
  </form>
);

const appPage = (ctx: Ctx & { user: User }, form?: FormState) => (
  <Page title="Chat">
    <h1 class="mt-4">Hello, {nameOf(ctx.user)}</h1>
    <p class="mt-1 text-muted">Signed in as {addressOf(ctx.user)}</p>
    <div id="chat" data-user-id={ctx.user.id} class="mt-6 grid items-start gap-5 md:grid-cols-[1fr_19rem]">
      <Card title="Chat">
        <Composer />
        <Messages />
      </Card>
      <Card title="Profile">
        {/* A plain form, which needs no JavaScript. */}
        <form method="post" action="/app/name">
          <Field name="name" label="Name" value={form?.values.name ?? ctx.user.name} error={form?.errors.name}>
            <Button>Save</Button>
          </Field>
        </form>
        <StatusForm values={{ status: ctx.user.status }} />
        <AvatarForm error={form?.errors.avatar} />
        {ctx.user.avatar && <Avatar url={fileUrl(ctx, ctx.user.avatar)} />}
      </Card>
    </div>
  </Page>
);

/** Middleware that adds `message` to the ctx of the routes behind it. */
const withMessage = middleware(async (ctx) => {
  const message = await lookup(ctx, msg, ctx.params.id ?? "");
  if (!message) throw httpError(404, "That message is gone.");
  return { message };
});

// The forms take their checks from the documents.
const nameForm = schemaOf(user).pick({ name: true });
const statusForm = schemaOf(user).pick({ status: true });
const avatarForm = schemaOf(user).pick({ avatar: true }).required();
const textForm = schemaOf(msg).pick({ text: true });

export default feature({
  // A rule holds for every query and write of a request, so no handler checks whose a message is.
  // `user` has none, so any handler can read and write any user. ./task rules lists what has one.
  rules: [rule(msg, { read: () => true, write: (ctx) => eq(msg.userId, ctx.user.id) })],

  routes: [
    group("/app", { use: [signedIn] }, [
      get("", { name: "app" }, appPage),
      post("/name", { form: nameForm, onInvalid: appPage }, async (ctx) => {
        await submitTx(ctx, [op.update(user, ctx.user.id, { name: ctx.form.name || op.dissoc })]);
        flash(ctx, "Your name is saved.");
        return redirect(urlFor(ctx, "app"));
      }),
      post("/status", { form: statusForm, onInvalid: (_, form) => <StatusForm {...form} /> }, async (ctx) => {
        await submitTx(ctx, [op.update(user, ctx.user.id, { status: ctx.form.status || op.dissoc })]);
        return <StatusForm values={ctx.form} saved />;
      }),
      post("/avatar", { form: avatarForm, onInvalid: appPage }, async (ctx) => {
        await submitTx(ctx, [op.update(user, ctx.user.id, ctx.form)]);
        flash(ctx, "Your avatar is saved.");
        return redirect(urlFor(ctx, "app"));
      }),
      post("/avatar/remove", async (ctx) => {
        await submitTx(ctx, [op.update(user, ctx.user.id, { avatar: op.dissoc })]);
        flash(ctx, "Your avatar is removed.");
        return redirect(urlFor(ctx, "app"));
      }),
      post("/messages", { form: textForm, onInvalid: (_, form) => <Composer {...form} /> }, async (ctx) => {
        await submitTx(ctx, [op.put(msg, { userId: ctx.user.id, text: ctx.form.text, sentAt: op.now })]);
        return <Composer />;
      }),
      group("/messages/:id", { use: [withMessage] }, [
        get("", { name: "message" }, ({ message: { id, text } }) => <Composer id={id} values={{ text }} />),
        post("", { form: textForm, onInvalid: (ctx, form) => <Composer {...ctx.params} {...form} /> }, async (ctx) => {
          await submitTx(ctx, [op.update(msg, ctx.message.id, ctx.form)]);
          return <Composer />;
        }),
        del("", async (ctx) => {
          await submitTx(ctx, [op.delete(msg, ctx.message.id)]);
        }),
      ]),
    ]),

    // The other side of these is in src/client/main.ts.
    group("", { use: [signedIn] }, [
      signalRoute(signals),
      implement(api, {
        async getUser(ctx, { id }) {
          const person = await lookup(ctx, user, id);
          if (!person) throw httpError(404);
          return { name: nameOf(person), joinedAt: person.joinedAt };
        },
      }),
    ]),
  ],
});
