import type { Child, Markup } from "../html/markup.ts";
import { type SentMail, sentMail } from "../outbound/mail/sent-mail.ts";
import type { Feature } from "../system/feature.ts";
import { httpError, respond } from "../web/response/handler-results.ts";
import { PlainPage } from "../web/response/plain-page.tsx";
import { get } from "../web/routing/route-builders.ts";
import { hashOf } from "../web/session/session-table.ts";

/** Mail is styled inline, which the site's own policy forbids. It gets no scripts, as in a mail client. */
const asInMailClient = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; img-src * data:",
};

const idOf = (mail: SentMail): string => hashOf(mail.html).slice(0, 12);

const withLinks = (text: string): Child =>
  text
    .split(/(https?:\/\/\S+)/)
    .map((part, index) => (index % 2 === 1 ? <a href={part}>{part}</a> : part));

const Letter = ({ mail }: { mail: SentMail }): Markup => (
  <article>
    <h2>{mail.subject}</h2>
    <small>
      To {mail.to} at {mail.sentAt.toTimeString().slice(0, 8)}
      {mail.html && [" · ", <a href={`/dev/mail/${idOf(mail)}`}>View as HTML</a>]}
    </small>
    <p>{withLinks(mail.text)}</p>
  </article>
);

/** The mailbox page. It shows sign-in links to anyone, so it is only ever for dev. */
export const devMail: Feature = {
  routes: [
    get("/dev/mail", (ctx) => {
      const letters = sentMail(ctx).map((mail) => <Letter mail={mail} />);
      return (
        <PlainPage title="Mail">
          {letters.length > 0 ? (
            letters.reverse()
          ) : (
            <p>No mail has been sent since the server started.</p>
          )}
        </PlainPage>
      );
    }),
    get("/dev/mail/:id", (ctx) => {
      const mail = sentMail(ctx).find((candidate) => idOf(candidate) === ctx.params.id);
      if (!mail) throw httpError(404, "That mail is no longer kept.");
      return respond(mail.html, { headers: asInMailClient });
    }),
  ],
};
