import {
  type Ctx,
  type Doc,
  del,
  type FormState,
  feature,
  flash,
  get,
  group,
  httpError,
  implement,
  live,
  lookup,
  op,
  post,
  redirect,
  schemaOf,
  signalRoute,
  signedIn,
  submitTx,
  type User,
  urlFor,
} from "bothy";
import { desc, eq } from "drizzle-orm";
import { z } from "zod";
import { msg, user } from "../schema.ts";
import { api, signals } from "../shared/api.ts";
import { Button, Card, Field, Page } from "../ui.tsx";

const nameOf = (person: User): string => person.name ?? person.email.replace(/@.*/, "");

/** A live view: every open tab follows the tables that it reads. */
const Messages = live("messages", async (ctx) => {
  const rows = await ctx.db
    .select()
    .from(msg)
    .innerJoin(user, eq(msg.userId, user.id))
    .orderBy(desc(msg.sentAt))
    .limit(20);
  return (
    <ul class="divide-y divide-line">
      {rows.length === 0 && <li class="py-3 text-muted">No messages yet. Open a second browser, and say hello.</li>}
      {rows.map(({ msg: { id, text }, user: author }) => (
        <li id={`msg-${id}`} class="py-3">
          <div class="flex items-baseline gap-3 text-sm">
            <span class="font-medium">{nameOf(author)}</span>
            <span class="min-w-0 flex-1 truncate text-muted">{author.status}</span>
            {author.id === ctx.user?.id && (
              <>
                <button
                  type="button"
                  class="link shrink-0"
                  hx-get={urlFor(ctx, "message", { id })}
                  hx-target="#composer"
                  hx-swap="outerHTML"
                >
                  Edit
                </button>
                <button type="button" class="link shrink-0" hx-delete={urlFor(ctx, "message", { id })}>
                  Delete
                </button>
              </>
            )}
          </div>
          <p class="mt-0.5">{text}</p>
        </li>
      ))}
    </ul>
  );
});

/** Writes a new message, or with `id` edits one. */
const Composer = ({ id, text, error }: { id?: string; text?: string; error?: string }) => (
  <form id="composer" hx-post={id ? `/app/messages/${id}` : "/app/messages"} hx-swap="outerHTML">
    <Field
      name="text"
      label={id ? "Edit message" : "Message"}
      value={text}
      error={error}
      required
      autocomplete="off"
      autofocus={!!id}
    >
      <Button>{id ? "Update" : "Send"}</Button>
    </Field>
  </form>
);

/** Sent by htmx, which swaps in the answer. The `_` attribute is hyperscript. */
const StatusForm = ({ status, error, saved }: { status?: string; error?: string; saved?: boolean }) => (
  <form hx-post="/app/status" hx-swap="outerHTML" class="relative">
    <Field name="status" label="Status" value={status} error={error}>
      <Button>Set</Button>
    </Field>
    {saved && (
      <p role="status" class="absolute top-0 right-0 text-sm text-accent" _="init wait 2s then remove me">
        Saved
      </p>
    )}
  </form>
);

const AppPage = ({ me, form }: { me: User; form?: FormState }) => (
  <Page title="Chat">
    <h1 class="mt-4">Hello, {nameOf(me)}</h1>
    <p class="mt-1 text-muted">Signed in as {me.email}</p>
    <div id="chat" data-user-id={me.id} class="mt-6 grid items-start gap-5 md:grid-cols-[1fr_19rem]">
      <Card title="Chat">
        <Composer />
        <Messages />
      </Card>
      <Card title="Profile">
        {/* A plain form, which needs no JavaScript. */}
        <form method="post" action="/app/name">
          <Field
            name="name"
            label="Name"
            value={form?.values.name ?? me.name}
            error={form?.errors.name}
            autocomplete="name"
          >
            <Button>Save</Button>
          </Field>
        </form>
        <StatusForm status={me.status} />
      </Card>
    </div>
  </Page>
);

async function ownMessage(ctx: Ctx, id: string): Promise<Doc<typeof msg>> {
  const message = await lookup(ctx, msg, id);
  if (!message || message.userId !== ctx.user?.id) throw httpError(404, "That message is gone, or is not yours.");
  return message;
}

// The forms take their rules from the documents.
const nameForm = schemaOf(user).pick({ name: true });
const statusForm = schemaOf(user).pick({ status: true });
const messageForm = schemaOf(msg).pick({ text: true });

export default feature({
  routes: [
    group("/app", { use: [signedIn] }, [
      get("", { name: "app" }, (ctx) => <AppPage me={ctx.user} />),

      post(
        "/name",
        { form: nameForm, onInvalid: (ctx, form) => <AppPage me={ctx.user} form={form} /> },
        async (ctx) => {
          await submitTx(ctx, [op.update(user, ctx.user.id, { name: ctx.form.name || op.dissoc })]);
          flash(ctx, "Your name is saved.");
          return redirect(urlFor(ctx, "app"));
        },
      ),

      post(
        "/status",
        {
          form: statusForm,
          onInvalid: (_, { values, errors }) => <StatusForm status={values.status} error={errors.status} />,
        },
        async (ctx) => {
          await submitTx(ctx, [op.update(user, ctx.user.id, { status: ctx.form.status || op.dissoc })]);
          return <StatusForm status={ctx.form.status} saved />;
        },
      ),

      post(
        "/messages",
        {
          form: messageForm,
          onInvalid: (_, { values, errors }) => <Composer text={values.text} error={errors.text} />,
        },
        async (ctx) => {
          await submitTx(ctx, [op.put(msg, { userId: ctx.user.id, text: ctx.form.text, sentAt: op.now })]);
          return <Composer />;
        },
      ),

      group("/messages/:id", { params: z.object({ id: z.uuid() }) }, [
        get("", { name: "message" }, async (ctx) => (
          <Page title="Edit message">
            <Composer {...(await ownMessage(ctx, ctx.params.id))} />
          </Page>
        )),
        post(
          "",
          {
            form: messageForm,
            onInvalid: (ctx, { values, errors }) => (
              <Composer id={ctx.params.id} text={values.text} error={errors.text} />
            ),
          },
          async (ctx) => {
            const { id } = await ownMessage(ctx, ctx.params.id);
            await submitTx(ctx, [op.update(msg, id, ctx.form)]);
            return <Composer />;
          },
        ),
        del("", async (ctx) => {
          const { id } = await ownMessage(ctx, ctx.params.id);
          await submitTx(ctx, [op.delete(msg, id)]);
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
