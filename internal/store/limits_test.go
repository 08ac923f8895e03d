package store

import (
	"fmt"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfContent(t *testing.T) {
	const texts = Table[string]("texts")
	s, rose := Memory(), limittest.Watch(t, "store_size")
	text := strings.Repeat("x", 32<<10)
	put := func(n int) error {
		return s.Update(t.Context(), func(tx *Tx) error { texts.Put(tx, fmt.Sprint(n), text); return nil })
	}
	held := 0
	for held <= maxContent/len(text) && put(held) == nil {
		held++
	}
	if rose(1); held != maxContent/len(text)-1 || texts.Len(s.Content()) != held {
		t.Errorf("%d rows were taken, and %d are held", held, texts.Len(s.Content()))
	}
	text = strings.ToUpper(text)
	if err := put(0); err != nil {
		t.Errorf("a row that is there cannot change: %v", err)
	}
}
