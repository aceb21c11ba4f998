export { endSession, sessions, startSession, updateSession } from "./middleware.ts";
export { listSessions, revokeSessions, type Session, type SessionData } from "./store.ts";
