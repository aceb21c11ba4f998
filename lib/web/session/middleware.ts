import { type Middleware, middleware } from "../middleware.ts";

export const sessions = (): Middleware => middleware(() => {});
