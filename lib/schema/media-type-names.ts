// A format may go by several media types. A stored file has one of them, so that a field's `types`
// match whichever name the browser or the developer used.

const usualNames = new Map([
  ["application/csv", "text/csv"],
  ["application/javascript", "text/javascript"],
  ["application/vnd.rar", "application/x-rar-compressed"],
  ["application/x-gzip", "application/gzip"],
  ["application/x-pdf", "application/pdf"],
  ["application/x-yaml", "application/yaml"],
  ["application/x-zip-compressed", "application/zip"],
  ["audio/mp3", "audio/mpeg"],
  ["audio/vnd.wave", "audio/wav"],
  ["audio/wave", "audio/wav"],
  ["audio/x-flac", "audio/flac"],
  ["audio/x-wav", "audio/wav"],
  ["image/apng", "image/png"],
  ["image/jpg", "image/jpeg"],
  ["image/pjpeg", "image/jpeg"],
  ["image/svg", "image/svg+xml"],
  ["image/vnd.microsoft.icon", "image/x-icon"],
  ["image/x-ms-bmp", "image/bmp"],
  ["text/json", "application/json"],
  ["text/rtf", "application/rtf"],
  ["text/x-log", "text/plain"],
  ["text/x-markdown", "text/markdown"],
  ["text/x-yaml", "application/yaml"],
  ["text/xml", "application/xml"],
  ["text/yaml", "application/yaml"],
  ["video/x-msvideo", "video/vnd.avi"],
]);

/** Takes a type in lower case. */
export const usualTypeName = (type: string): string => usualNames.get(type) ?? type;
