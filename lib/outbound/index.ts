export { isHttpError } from "./http/http-error.ts";
export type { Http } from "./http/lazy-client.ts";
export type { Mail } from "./mail/compose.ts";
export { sendMail } from "./mail/send-mail.ts";
