import type { Markup } from "../../html/markup.ts";
import { PlainPage } from "./plain-page.tsx";

/** What a person may be told of a failed request. */
export interface ErrorInfo {
  status: number;
  /** The status in words, such as "Not Found". */
  title: string;
  code: string;
  message: string;
  requestId: string;
}

/** The page for a failed request, where the app has no `errorPage` of its own. */
export const ErrorPage = ({ status, title, message, requestId }: ErrorInfo): Markup => (
  <PlainPage title={title}>
    {message !== title && <p>{message}</p>}
    <p>
      <a href="/">Go to the home page</a>
    </p>
    <small>
      Error {status}
      {status >= 500 && `, request ${requestId}`}
    </small>
  </PlainPage>
);
