// The site whose answers berry.jsonl records, from berry 0.3.1 (git 6a670eb) on Python 2.7 and wsgiref.
// It is plain JavaScript and takes the package as an argument, so that an installed copy can serve it too.
export function berrySite({ Forbidden, HTTPError, header, NotFound, Redirect }, { get, post, error }) {
  const patterns = [
    '^$',
    '^hello/(.+)/?$',
    '^docs(?:/(\\d+))?/?$',
    '^(\\w+)/first$',
    '^order/first$',
    '^(cat|dog)s?/(\\d{2,4})$',
    'feed\\.xml$',
    '^files/(.*)$',
    '^x$|^y$',
    '^colou?r$',
    '^(?<year>\\d{4})/(?<slug>[a-z-]+)$',
    '^меню$',
    '^form$',
    '^prefix',
  ];
  for (const route of patterns) {
    const echo = ({ path, query, fullpath, method, params }, ...captures) =>
      JSON.stringify({ route, captures, path, query, fullpath, method, params });
    get(route, echo);
    post(route, echo);
  }

  class Teapot extends HTTPError {
    status = 418;
    content = '<h1>short and stout</h1>';
  }
  class Odd extends HTTPError {
    status = 900;
    content = 'odd';
  }
  const failures = {
    redirect: () => new Redirect('/next?a=1'),
    away: () => new Redirect('http://example.test'),
    forbidden: () => new Forbidden(),
    missing: () => new NotFound(),
    teapot: () => new Teapot(),
    odd: () => new Odd(),
    bug: () => new Error('a bug'),
  };
  for (const [name, make] of Object.entries(failures)) {
    get(`^throw/${name}$`, () => {
      throw make();
    });
  }

  error(404, (req) => `no page at ${req.path}`);
  header('X-Why', 'closed')(error(403)(() => 'keep out'));
  header('content-type', 'text/plain')(get('^outer$')(() => 'outer'));
  get('^inner$')(header('X-One', '1')(header('X-Two', '2')(() => 'inner')));
  get('^twice$', () => 'first');
  get('^twice$', () => 'second');
}
