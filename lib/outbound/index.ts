export { isHttpError } from "./http/http-error.ts";
export type { Http } from "./http/lazy-client.ts";
export { type Mail, sendMail } from "./mail/send-mail.ts";
