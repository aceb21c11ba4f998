export { sessions } from "./middleware.ts";
