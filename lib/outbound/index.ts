export type { Http } from "./http.ts";
export { isHttpError } from "./http-error.ts";
export { type Mail, sendMail } from "./mail.ts";
