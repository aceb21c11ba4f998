// The browser's side of a captcha. The server's side is outbound/captcha.ts.

import type { Markup } from "../html/markup.ts";
import { captchaOf } from "../outbound/captcha.ts";
import { withCtx } from "../system/render.ts";
import { allowSources } from "../web/response/content-security-policy.ts";

/** What the page says that a token is for. The server accepts a token for nothing else. */
export const captchaAction = "sign_in";

const cloudflare = "https://challenges.cloudflare.com";
const google = "https://www.google.com/recaptcha/";

/** What each service needs the content security policy to allow. */
const policySources = {
  turnstile: { "script-src": [cloudflare], "frame-src": [cloudflare] },
  recaptcha: {
    "script-src": [google, "https://www.gstatic.com/recaptcha/"],
    "frame-src": [google, "https://recaptcha.google.com/recaptcha/"],
    "connect-src": [google],
    "img-src": ["https://www.gstatic.com/recaptcha/"],
  },
};

/**
 * An inline script for reCAPTCHA, which must come straight after the hidden field. A token lasts
 * two minutes, so it is fetched on submit. If Google's script is blocked or fails, the form is sent
 * without a token, and the server's answer says what is wrong.
 */
const fetchTokenOnSubmit = `{
  const field = document.currentScript.previousElementSibling;
  let ready = false;
  field.form.addEventListener("submit", (event) => {
    if (ready || !window.grecaptcha) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    const submit = (token) => setTimeout(() => {
      field.value = token;
      ready = true;
      field.form.requestSubmit(event.submitter);
      ready = false;
    });
    grecaptcha.ready(async () => {
      try { submit(await grecaptcha.execute(field.dataset.key, { action: "${captchaAction}" })); } catch { submit(""); }
    });
  }, true);
}`;

/**
 * Shows the captcha that the settings switch on, and allows its sources in the page's content
 * security policy. With no captcha it is empty. Put it inside the form that posts to `/auth/send`,
 * on a page that is not `static`.
 */
export const Captcha = (): Markup =>
  withCtx((ctx) => {
    const service = captchaOf(ctx);
    if (!service) return undefined;

    const { name, siteKey, field } = service;
    allowSources(ctx, policySources[name]);
    return name === "turnstile" ? (
      <>
        <div class="cf-turnstile" data-sitekey={siteKey} data-action={captchaAction} />
        <script src={`${cloudflare}/turnstile/v0/api.js`} async defer />
      </>
    ) : (
      <>
        <script src={`${google}api.js?render=${encodeURIComponent(siteKey)}`} defer />
        <input type="hidden" name={field} data-key={siteKey} />
        <script>{fetchTokenOnSubmit}</script>
      </>
    );
  });
