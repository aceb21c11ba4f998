/** The websocket close codes that the library sends. Clients reconnect after the last two. */
export const closeCodes = {
  normal: 1000,
  policyViolation: 1008,
  internalError: 1011,
  serviceRestart: 1012,
} as const;
