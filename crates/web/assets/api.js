// Calls to the NameNode that served this page. URLs are relative, so a proxy may add a prefix.

import { encodePath, h } from "./view.js";

/** Kept per tab and never in a cookie, so that no other page's request can carry it. */
export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (text) => sessionStorage.setItem("token", text),
  forget: () => sessionStorage.removeItem("token"),
};

export const webhdfs = (path, parameters) => `webhdfs/v1${encodePath(path)}?${new URLSearchParams(parameters)}`;

export const about = (what, path) => `dashboard/${what}?${new URLSearchParams({ path })}`;

/** Resolves to the JSON answer. A failure has the `status` and `exception` of the refusal, if there was one. */
export function call(method, url, { body, onProgress, timeout = 0 } = {}) {
  // fetch() cannot tell how far an upload has come.
  const request = new XMLHttpRequest();
  request.open(method, url);
  request.responseType = "json";
  request.timeout = timeout;
  if (token.get()) request.setRequestHeader("Authorization", `Bearer ${encodeURIComponent(token.get())}`);
  if (onProgress) request.upload.onprogress = (event) => onProgress(event.loaded);
  return new Promise((resolve, reject) => {
    request.onloadend = () => {
      const { status, response } = request;
      if (status >= 200 && status < 300) return resolve(response);
      const message = status ? `the server answered ${status}` : "the NameNode does not answer";
      reject(Object.assign(new Error(message), { status }, response?.RemoteException));
    };
    request.send(body);
  });
}

/** A link that saves a file. With a token it posts a form, which keeps the token out of the browser's history. */
export function downloadLink(path, attributes) {
  const post = (event) => {
    event.preventDefault();
    const field = h("input", { type: "hidden", name: "delegation", value: token.get() });
    const form = h("form", { method: "post", action: about("download", path) }, field);
    document.body.append(form);
    form.submit();
    form.remove();
  };
  const href = webhdfs(path, { op: "OPEN", data: true });
  return h("a", { ...attributes, href, onclick: token.get() ? post : false }, "Download");
}
