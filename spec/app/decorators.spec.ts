import assert from 'node:assert/strict';
import { test } from 'node:test';
import { get, guard, header, limits, app as moduleApp, named, status, timeout } from 'dewberry';
import { quietApp, said, statusOf, textOf } from '../support/hosts.js';

test('the exported decorators register on the module-level app', async () => {
  get('^module$', () => 'here');
  assert.equal(await textOf(moduleApp.request('/module')), 'here');
  assert.equal(await statusOf(quietApp().app.request('/module')), 404);
});

test('each spelling gives back the same function', () => {
  const { app } = quietApp();
  const handler = () => '';
  const results = [
    app.get('^a$', handler),
    app.get('^b$')(handler),
    app.error(404, handler),
    app.error()(handler),
    app.before(handler),
  ];
  for (const modify of [header('a', 'b'), status(201), named('n'), limits({}), timeout(5)])
    results.push(modify(handler));
  assert.deepEqual(new Set(results), new Set([handler]));
});

test('modifiers work above and below the route, and a static method keeps its class', async () => {
  const { app } = quietApp();
  class Site {
    static greeting = 'hi';

    @header('X-Above', '1')
    @app.get('^a$')
    @status(202)
    @app.get('^b$')
    @header('X-Below', '2')
    static both() {
      // biome-ignore lint/complexity/noThisInStatic: it is what is tested
      return this.greeting;
    }

    @app.before
    static guard(req) {
      req.response.headers.set('X-Guard', '3');
    }
  }
  for (const path of ['/a', '/b']) {
    const response = await app.request(path);
    assert.deepEqual(
      ['x-above', 'x-below', 'x-guard'].map((name) => response.headers.get(name)),
      ['1', '2', '3'],
    );
    assert.deepEqual(await said(response), [202, 'hi']);
  }
  assert.equal(app.routes[0].handler, Site.both);
});

test('instance methods are served after register, with their instance and its overrides', async () => {
  const { app, logs } = quietApp();
  class Counter {
    #count = 0;
    @app.get('^count$')
    count() {
      return ++this.#count;
    }
    @app.get('^who$')
    who() {
      return 'base';
    }
  }
  class Loud extends Counter {
    who() {
      return 'derived';
    }
  }
  app.register(new Loud());
  await app.request('/count');
  assert.equal(await textOf(app.request('/count')), '2');
  assert.equal(await textOf(app.request('/who')), 'derived');
  assert.deepEqual(logs, []);
  assert.throws(() => app.register({}), /found no such method/);
});

test("a private method is served too, behind its class's guard, also where it is handed to a route", async () => {
  const { app, logs } = quietApp();
  @guard((req) => req.headers.has('x-key'))
  class Vault {
    constructor() {
      app.get('^again$', this.#word);
    }
    @app.get('^word$')
    #word() {
      return 'instance';
    }
    @app.get('^name$')
    // biome-ignore lint/correctness/noUnusedPrivateClassMembers: the decorator uses it
    static #name() {
      return 'static';
    }
  }
  app.register(new Vault());
  for (const [path, text] of Object.entries({ '/word': 'instance', '/again': 'instance', '/name': 'static' })) {
    assert.equal(await textOf(app.request(path, { headers: { 'x-key': '1' } })), text);
    assert.equal(await statusOf(app.request(path)), 403, path);
  }
  assert.deepEqual(logs, []);
});

test('a guard on the override of a static route is told that the route stays with the base', async () => {
  const { app, logs } = quietApp();
  class Base {
    @app.get('^page$')
    static page() {
      return 'base';
    }
  }
  class Derived extends Base {
    @guard(() => false)
    static page() {
      return 'derived';
    }
  }
  assert.deepEqual([await textOf(app.request('/page')), Derived.page === Base.page], ['base', false]);
  assert.match(logs.join(), /reaches no route\. An override does not take over a static route/);
});

test('forgetting register gives one warning that names the methods', async () => {
  const { app, logs } = quietApp();
  class Forgotten {
    @app.get('^a$') first() {}
    @app.post('^b$') second() {}
  }
  new Forgotten();
  assert.equal(await statusOf(app.request('/a')), 404);
  await app.request('/a');
  assert.equal(logs.length, 1);
  assert.match(logs[0], /first, second.*app\.register/);
});

test('a modifier with a bad value throws where it is written', () => {
  assert.throws(() => header('X Y', '1'), /not a valid header name/);
  assert.throws(() => header('X', 'a\r\nb'), /cannot hold/);
  assert.throws(() => status(99), /200 to 999/);
  assert.throws(() => limits({ bdy: 1 }), /no limit called bdy/);
  assert.throws(() => limits({ body: '1mb' }), /is a number/);
  assert.throws(() => timeout(0), /above 0/);
  assert.throws(() => named(''), /name is a string/);
});
