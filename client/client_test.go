package client

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestKeepOutlastsALackOfRoomAndNamesItAtTheEnd(t *testing.T) {
	answers := make(chan string, 4)
	for _, code := range []string{"no_capacity", "", "no_capacity", "not_found"} {
		answers <- code
	}
	close(answers)
	controller := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		code := <-answers
		if code != "" {
			w.WriteHeader(http.StatusConflict)
		}
		fmt.Fprintf(w, `{"error": {"code": %q, "message": %[1]q}}`, code)
	}))
	defer controller.Close()
	c, err := New(controller.URL, "")
	if err != nil {
		t.Fatal(err)
	}
	err = c.Keep(t.Context(), Flow{ID: "x"})
	if refusal, is := errors.AsType[*Error](err); !is || refusal.Code != NotFound || !strings.Contains(err.Error(), "no_capacity") {
		t.Errorf("got %v", err)
	}
}
