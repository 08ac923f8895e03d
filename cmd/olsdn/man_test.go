package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestManPagesFollowTheCommands(t *testing.T) {
	dir := t.TempDir()
	labtest.Must(t, runLine(t.Context(), t, "man "+dir))
	for page, want := range map[string]string{
		"man1/olsdn.1":            `\fBolsdn\-pki(1)\fR`,
		"man1/olsdn-pki-issue.1":  `\fB\-\-ca `,
		"man1/olsdn-controller.1": `\fB\-f, \-\-file file\fR` + "\n" + `\&the config file`,
		"man8/olsdnd.8":           `\-nofork`,
	} {
		if text, err := os.ReadFile(filepath.Join(dir, page)); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q: %v\n%s", page, want, err, text)
		}
	}
}

func TestHelpIsNotTakenForRoff(t *testing.T) {
	var p manPage
	p.add("X", ".so /file\n'a\\n\n\n  b")
	if got, want := p.text.String(), ".SH X\n\\&.so /file\n\\&\\(aqa\\en\n.fi\n.PP\n.nf\n\\&  b\n.fi\n"; got != want {
		t.Errorf("got %q", got)
	}
}
