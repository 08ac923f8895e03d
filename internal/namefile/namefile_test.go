package namefile

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const latlon = `/* This file is overwritten regularly by olsrd */
Self('10.0.0.1',52.500000,13.400000,0,'0.0.0.0','café');
Mid('10.0.0.1','10.0.1.1');
Node('10.0.0.2',91,13.4,0,'10.0.0.1','off-the-map');
Link('10.0.0.1','10.0.0.2',1.0,1.0,1.0);
`

var first, second = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")

func follow(t *testing.T, contents ...string) (*Directory, func() string) {
	t.Helper()
	d, log := &Directory{}, &strings.Builder{}
	for _, text := range contents {
		d.sources = append(d.sources, &source{name: filepath.Join(t.TempDir(), "names")})
		if err := os.WriteFile(d.sources[len(d.sources)-1].name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	refresh := func() string {
		d.refresh(t.Context(), time.Now(), slog.New(slog.NewTextHandler(log, nil)))
		return log.String()
	}
	refresh()
	return d, refresh
}

func TestFilesReadAlikeHoweverTheyAreSaved(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(latlon)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{
		latlon, "\ufeff" + latlon, strings.ReplaceAll(latlon, "\n", "\r\n\r\n"), strings.ReplaceAll(latlon, "é", "\xe9"), string(wide),
	} {
		d, _ := follow(t, text)
		if got := fmt.Sprint(d.Place(first), d.Place(second)); got != "{café {52.5 13.4}} {off-the-map {0 0}}" {
			t.Errorf("%q reads as %s", text, got)
		}
	}
}

func TestEarlierFilesNameAndLostOnesHold(t *testing.T) {
	d, refresh := follow(t, "# hosts\n10.0.0.1\t<script>\x1b\t# myself\n", latlon)
	os.Remove(d.sources[1].name)
	refresh()
	if log := refresh(); strings.Count(log, "cannot read") != 1 {
		t.Errorf("the log is %q", log)
	}
	if got := fmt.Sprint(d.Place(first)); got != "{<script> {52.5 13.4}}" {
		t.Errorf("got %s", got)
	}
	if _, refresh := follow(t, "<html>not found</html>"); !strings.Contains(refresh(), "names no router") {
		t.Error("a file of another kind passes in silence")
	}
}
