// Stands for API Gateway on loopback: a request becomes an event of version 2, and the result a response.
import http from 'node:http';

export function gateway(handler, port) {
  const listener = async (req, res) => {
    const [rawPath, rawQueryString = ''] = req.url.split(/\?(.*)/s);
    const { cookie, ...headers } = req.headers;
    const event = {
      version: '2.0',
      rawPath,
      rawQueryString,
      headers,
      cookies: cookie?.split('; '),
      requestContext: { http: { method: req.method, path: rawPath, sourceIp: '127.0.0.1' } },
      body: Buffer.concat(await req.toArray()).toString('base64'),
      isBase64Encoded: true,
    };
    const result = await handler(event, {}).catch(() => ({ statusCode: 502, body: '' }));
    res.writeHead(result.statusCode, { ...result.headers, 'set-cookie': result.cookies ?? [] });
    res.end(Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8'));
  };
  http.createServer(listener).listen(port, '127.0.0.1');
}
