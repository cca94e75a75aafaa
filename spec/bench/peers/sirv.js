import sirv from 'sirv';

const serve = sirv('public', { etag: true });

export default (req, res) => {
  req.url = req.url.slice('/assets'.length);
  serve(req, res);
};
