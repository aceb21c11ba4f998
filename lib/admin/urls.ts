/** Adds a query string to a path, leaving out the values that are undefined. */
export function withQuery(
  path: string,
  query: Record<string, string | number | undefined>,
): string {
  const params = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) params.append(name, String(value));
  }
  return params.size === 0 ? path : `${path}?${params}`;
}

/** Returns the address of one document's page, or with no id, of the list of its table. */
export function documentUrl(table: string, id?: string): string {
  const list = `/admin/documents/${table}`;
  return id === undefined ? list : `${list}/${encodeURIComponent(id)}`;
}
