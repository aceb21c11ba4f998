export { Captcha } from "./captcha-widget.tsx";
export { clientAddress } from "./client-address.ts";
export { emailAuth } from "./email-auth.ts";
export { OnceField, submitOnce } from "./once.tsx";
export type { EmailAuthOptions, SignInProps } from "./options.ts";
export { rateLimit } from "./rate-limit.ts";
export { signedIn } from "./signed-in.ts";
