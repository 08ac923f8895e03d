package dashboard

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
)

//go:embed page
var embedded embed.FS

// contentTypes does not trust the host's table, which on a router may be absent.
var contentTypes = map[string]string{
	".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".mjs": "text/javascript", ".svg": "image/svg+xml",
}

type file struct {
	plain, packed []byte
	tag           string
}

// files are compressed once, when the first is asked for.
var files = sync.OnceValue(func() map[string]file {
	all := map[string]file{}
	_ = fs.WalkDir(embedded, "page", func(name string, _ fs.DirEntry, _ error) error {
		if plain, err := embedded.ReadFile(name); err == nil { // it fails for folders
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			_, _ = w.Write(plain) // to memory
			w.Close()
			all[strings.TrimPrefix(name, "page/")] = file{plain, packed.Bytes(), fmt.Sprintf(`W/"%.12x"`, sha256.Sum256(plain))}
		}
		return nil
	})
	return all
})

func serveFile(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(strings.TrimPrefix(r.URL.Path, "/"), "index.html")
	f, exists := files()[name]
	if !exists {
		http.Error(w, "There is no such page. The dashboard is at /, and the API's routes begin with /v1/.", http.StatusNotFound)
		return
	}
	h := w.Header()
	h.Set("Content-Type", cmp.Or(contentTypes[path.Ext(name)], "text/plain")+"; charset=utf-8")
	h.Set("Cache-Control", "no-cache")
	h.Set("Vary", "Accept-Encoding")
	h.Set("ETag", f.tag)
	switch {
	case r.Header.Get("If-None-Match") == f.tag:
		w.WriteHeader(http.StatusNotModified)
	case takesGzip(r):
		h.Set("Content-Encoding", "gzip")
		_, _ = w.Write(f.packed) // the client may have gone
	default:
		_, _ = w.Write(f.plain)
	}
}

func takesGzip(r *http.Request) bool {
	return strings.Contains(r.Header.Get("Accept-Encoding"), "gzip")
}

// serveCompressed spares the mesh: a topology shrinks to about a tenth.
func serveCompressed(w http.ResponseWriter, r *http.Request, next http.Handler) {
	if !takesGzip(r) || onLoopback(r) {
		next.ServeHTTP(w, r)
		return
	}
	r.Header.Del("Accept-Encoding")
	w.Header().Set("Content-Encoding", "gzip")
	packer, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
	defer packer.Close()
	next.ServeHTTP(compressing{w, packer}, r)
}

type compressing struct {
	http.ResponseWriter
	packer io.Writer
}

func (c compressing) WriteHeader(status int) {
	c.Header().Del("Content-Length") // an answer relayed from another controller has one
	c.ResponseWriter.WriteHeader(status)
}

func (c compressing) Write(data []byte) (int, error) { return c.packer.Write(data) }
