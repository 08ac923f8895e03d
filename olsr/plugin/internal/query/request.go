package query

import (
	"strings"

	"github.com/olsdn/olsdn/internal/serve"
)

type request struct {
	path    string
	headers bool // answer with HTTP headers
}

// parseRequest reads a first line. As in olsrd, the httpheaders parameter only
// decides for an empty one, and a leading /http or /plain overrules all.
func parseRequest(line string, headersIfEmpty bool) request {
	line = strings.TrimSpace(line)
	if line == "" {
		return request{headers: headersIfEmpty}
	}
	req := request{path: line}
	if path, ok := serve.ParseGET(line); ok {
		req = request{path: path, headers: true}
	}
	req.path = oneSlash(strings.TrimRight(req.path, "/"))
	if rest, ok := cutWord(req.path, "/http"); ok {
		return request{path: rest, headers: true}
	}
	if rest, ok := cutWord(req.path, "/plain"); ok {
		return request{path: rest}
	}
	return req
}

func cutWord(path, word string) (rest string, ok bool) {
	if len(path) < len(word) || !strings.EqualFold(path[:len(word)], word) {
		return "", false
	}
	rest = path[len(word):]
	return oneSlash(rest), rest == "" || rest[0] == '/'
}

func oneSlash(path string) string {
	for strings.HasPrefix(path, "//") {
		path = path[1:]
	}
	return path
}
