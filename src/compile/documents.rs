//! Binds external variables to XML documents.
//!
//! The variable is compiled as if its value were a call of `fn:doc`, so the document streams wherever that call would.

use std::sync::Arc;

use super::library;
use crate::error::{Code, Result, error};
use crate::model::{QName, StaticContext, namespace};
use crate::plan::{Body, Expr, ExprKind, Program};

pub fn bind_documents(program: &mut Program, documents: &[(String, String)]) -> Result<()> {
    // The caller names a file from the current folder, and not from the script's.
    let statics = Arc::new(StaticContext { base_uri: Some("./".into()), ..StaticContext::default() });
    for (written, source) in documents {
        let Some(doc) = library::find(&QName::new("", namespace::FN, "doc"), 1, &statics)? else { continue };
        let name = program.statics.resolve_eqname(written.trim_start_matches('$'), "").ok();
        let mut externals = program.globals.iter_mut().filter(|global| global.is_external);
        let Some(global) = externals.find(|global| Some(&global.name) == name.as_ref()) else {
            let error = error!(Code::XPST0008, "the script has no external variable `${written}` for {source}");
            let externals = program.globals.iter().filter(|global| global.is_external);
            return Err(error
                .with_help(format!("add `declare variable ${written} external;`"))
                .suggesting(written, externals.map(|global| global.name.to_string())));
        };
        let call = ExprKind::Call(doc, vec![Expr::constant(source.as_str(), global.span)]);
        global.value = Some(Body { expression: Expr::new(call, global.span), ..Body::default() });
        global.is_external = false;
    }
    Ok(())
}
