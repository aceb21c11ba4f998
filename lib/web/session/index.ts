export { endSession, sessions, startSession, updateSession } from "./browser-session.ts";
export { listSessions, revokeSessions, type Session, type SessionData } from "./session-table.ts";
