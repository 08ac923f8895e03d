package query

import (
	"strings"
	"testing"
)

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{"", "/", "/lin/nei", "GET //http/all/ HTTP/1.1", "/PLAIN", "GET HTTP/1.0", "/httpx"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		path := parseRequest(line, false).path
		if strings.HasSuffix(path, "/") || strings.HasPrefix(path, "//") {
			t.Errorf("%q gives the path %q", line, path)
		}
		if ParseTables(path, nil)&Counters != 0 {
			t.Errorf("%q gives a table that only a plugin's own command names", line)
		}
	})
}
