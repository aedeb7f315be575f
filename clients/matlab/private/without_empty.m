function fields = without_empty(fields)
%WITHOUT_EMPTY Drop the fields that hold [], which is how MATLAB spells JSON's null.

names = fieldnames(fields);
fields = rmfield(fields, names(cellfun(@(value) isnumeric(value) && isempty(value), struct2cell(fields))));
end
