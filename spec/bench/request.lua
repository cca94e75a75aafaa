-- Arguments: a content type and a body. An empty body means GET.
function init(args)
  if args[2] and args[2] ~= "" then
    wrk.method = "POST"
    wrk.headers["Content-Type"] = args[1]
    wrk.body = args[2]
  end
end
