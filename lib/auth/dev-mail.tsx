import type { Child, Markup } from "../html/markup.ts";
import { type SentMail, sentMail } from "../outbound/mail/sent-mail.ts";
import type { Feature } from "../system/feature.ts";
import { middleware } from "../web/middleware/ctx-middleware.ts";
import { header } from "../web/request/headers.ts";
import { httpError, respond } from "../web/response/handler-results.ts";
import { PlainPage } from "../web/response/plain-page.tsx";
import { get } from "../web/routing/route-builders.ts";
import { hashOf } from "../web/session/session-table.ts";

/**
 * Headers for showing a mail as a mail client would. Mail is styled inline, which the site's own
 * policy forbids, and it gets no scripts.
 */
const mailClientHeaders = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; img-src * data:",
};

const idLength = 12;
const clockWidth = "09:41:07".length;

/** The id comes from the content, because a mail's place in the list changes as old ones go. */
const idOf = (mail: SentMail): string => hashOf(mail.html).slice(0, idLength);

function withLinks(text: string): Child {
  // Splitting on a pattern with a group puts the matches, here the URLs, at the odd indexes.
  const parts = text.split(/(https?:\/\/\S+)/);
  return parts.map((part, index) => (index % 2 === 1 ? <a href={part}>{part}</a> : part));
}

const MailPreview = ({ mail }: { mail: SentMail }): Markup => (
  <article>
    <h2>{mail.subject}</h2>
    <small>
      To {mail.to} at {mail.sentAt.toTimeString().slice(0, clockWidth)}
      {mail.html && [" · ", <a href={`/dev/mail/${idOf(mail)}`}>View as HTML</a>]}
    </small>
    <p>{withLinks(mail.text)}</p>
  </article>
);

/** Matches "localhost:8080", "app.localhost", "127.0.0.1" and "[::1]". */
const localHost = /^(([\w-]+\.)*localhost\.?|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/i;

/** The hosts in a Forwarded header, such as `for=192.0.2.1;host="example.com:81", host=b`. */
const hostsIn = (forwarded = ""): (string | undefined)[] =>
  [...forwarded.matchAll(/(?:^|[;,\s])host="?([^";,\s]*)/gi)].map(([, host]) => host);

/**
 * Another site can point a name of its own at this machine, and then read pages under that name
 * (DNS rebinding). A tunnel opens the server to everyone, and may name its host only as forwarded.
 */
const onlyForLocalHost = middleware((ctx) => {
  const hosts = [
    new URL(ctx.hono.req.url).host,
    header(ctx, "host"),
    header(ctx, "x-forwarded-host"),
    ...hostsIn(header(ctx, "forwarded")),
  ];
  if (hosts.every((host) => host === undefined || localHost.test(host))) return;
  throw httpError(403, "This page shows sign-in links, so open it at localhost.");
});

/** The page /dev/mail. It shows sign-in links to anyone, so it is only ever for dev. */
export const devMail: Feature = {
  routes: [
    get("/dev/mail", { use: [onlyForLocalHost] }, (ctx) => {
      const previews = sentMail(ctx).map((mail) => <MailPreview mail={mail} />);
      return (
        <PlainPage title="Mail">
          {previews.length > 0 ? (
            previews.reverse()
          ) : (
            <p>No mail has been sent since the server started.</p>
          )}
        </PlainPage>
      );
    }),
    get("/dev/mail/:id", { use: [onlyForLocalHost] }, (ctx) => {
      const mail = sentMail(ctx).find((candidate) => idOf(candidate) === ctx.params.id);
      if (!mail) throw httpError(404, "That mail is no longer kept.");
      return respond(mail.html, { headers: mailClientHeaders });
    }),
  ],
};
