package contain

import (
	"context"
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestAPanicEndsOnlyItsGroup(t *testing.T) {
	err := Run(t.Context(), func(ctx context.Context, g Group) error {
		g.Go(func() error { panic("worker") })
		<-ctx.Done()
		return ctx.Err()
	})
	if err == nil || !strings.HasPrefix(err.Error(), "panic: worker") || !strings.Contains(err.Error(), "contain_test.go") {
		t.Errorf("got %v, want the panic and its place", err)
	}
}

func TestRunEndsAndAwaitsItsGoroutines(t *testing.T) {
	fault, ended := errors.New("main failed"), false
	err := Run(t.Context(), func(ctx context.Context, g Group) error {
		g.Go(func() error { <-ctx.Done(); ended = true; return ctx.Err() })
		return fault
	})
	if !errors.Is(err, fault) || !ended {
		t.Errorf("got %v, goroutine ended: %v", err, ended)
	}
}

func TestPluginsStartGoroutinesOnlyInAGroup(t *testing.T) {
	files, _ := filepath.Glob("../../olsr/plugin/internal/*/*.go")
	files = slices.DeleteFunc(files, func(name string) bool {
		return strings.HasSuffix(name, "_test.go") || strings.Contains(name, "fakehost")
	})
	if len(files) == 0 {
		t.Fatal("found no plugin")
	}
	places := token.NewFileSet()
	for _, name := range files {
		file, err := parser.ParseFile(places, name, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			_, bare := node.(*ast.GoStmt)
			if id, ok := node.(*ast.Ident); bare || ok && (id.Name == "WaitGroup" || id.Name == "errgroup") {
				t.Errorf("%v: a panic in this goroutine would end olsdnd; use contain.Run", places.Position(node.Pos()))
			}
		}
	}
}
