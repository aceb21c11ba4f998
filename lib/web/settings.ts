import { z } from "zod";

/** The settings of the web server. docs/security.md explains the limits. */
export const webSettings = z.object({
  MAX_BODY_BYTES: z.int().min(1).default(1_048_576),
  MAX_FORM_FIELDS: z.int().min(1).default(1000),
  MAX_JSON_DEPTH: z.int().min(1).max(500).default(32),
  MAX_SOCKET_MESSAGE_BYTES: z.int().min(1).default(65_536),
  MAX_SOCKET_BUFFER_BYTES: z.int().min(1).default(4_194_304),
  SOCKET_HEARTBEAT_SECONDS: z.number().positive().max(3600).default(25),
  SHUTDOWN_SECONDS: z.number().positive().max(3600).default(10),
  PUBLIC_MAX_AGE_SECONDS: z.int().min(0).default(0),
  API_DOCS: z.boolean().default(true),
});
