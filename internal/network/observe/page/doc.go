// Package page is the metaserver's read-only status page.
//
// The server renders all of it with html/template, which escapes every name, and
// the page's one script only fetches it again. Bars are SVG, sized by attribute,
// because the content security policy allows no inline style.
package page
