import { type Html, html, type Request } from 'dewberry';

function layout(req: Request, title: string, body: Html): Html {
  const { user } = req.session;
  const account = user
    ? html`<form method="post" action="${req.urlFor('logout')}">${user} <button>Log out</button></form>`
    : html`<a href="${req.urlFor('login')}">Log in</a>`;
  return html`<!doctype html>
    <html lang="en">
    <meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
    <title>${title}</title>
    <link rel="stylesheet" href="${req.urlFor('asset', 'style.css')}">
    <nav><a href="${req.urlFor('page', 'Home')}">Wiki</a>${account}</nav>
    <main><h1>${title}</h1>${body}</main>`;
}

/** `[[Name]]` is a link and `[[id.png]]` an image. Everything else is text, which `html` escapes. */
function markup(req: Request, text: string): (string | Html)[] {
  return text.split(/\[\[(\p{Lu}[\p{L}\p{N}]{0,49}|[\da-f-]{36}\.[a-z]{3,4})\]\]/u).map((part, index) => {
    if (index % 2 === 0) return part;
    return part.includes('.')
      ? html`<img alt="" src="${req.urlFor('image', part)}">`
      : html`<a href="${req.urlFor('page', part)}">${part}</a>`;
  });
}

export function page(req: Request, name: string, text: string | undefined): Html {
  const article = text === undefined ? 'This page has not been written yet.' : markup(req, text);
  return layout(req, name, html`<article>${article}</article><p><a href="${req.urlFor('edit', name)}">Edit</a></p>`);
}

export function editor(req: Request, name: string, text: string, warning?: string): Html {
  const form = html`<form method="post" enctype="multipart/form-data">
    <p role="alert">${warning}</p>
    <label>Text <textarea name="text" rows="12">\n${text}</textarea></label>
    <label>Add an image <input type="file" name="image" accept="image/*"></label>
    <button>Save</button>
  </form>`;
  return layout(req, `Edit ${name}`, form);
}

export function login(req: Request, warning?: string): Html {
  const form = html`<form method="post">
    <p role="alert">${warning}</p>
    <label>Name <input name="name" value="${req.param('name')}" required></label>
    <label>Password <input name="password" type="password" required></label>
    <button>Log in</button>
  </form>`;
  return layout(req, 'Log in', form);
}

export function trouble(req: Request, title: string, message: string): Html {
  return layout(req, title, html`<p>${message}</p>`);
}
